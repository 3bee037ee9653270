"""Operators and potentials on curves in the plane."""
