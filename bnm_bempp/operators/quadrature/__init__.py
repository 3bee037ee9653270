"""Integrals over triangles: the rules, and the work that is handed to the kernels."""
