"""Operators between vector spaces and barycentric spaces, as sums over samples of their functions."""
