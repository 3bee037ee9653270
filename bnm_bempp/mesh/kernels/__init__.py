"""Compiled loops for matching rows and for finding triangles that touch."""
