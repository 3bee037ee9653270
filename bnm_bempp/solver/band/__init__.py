"""Solve over a band of frequencies with an operator that is interpolated from a few."""
