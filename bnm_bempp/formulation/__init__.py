"""Conditions become boundary integral equations, and solved unknowns become fields."""
