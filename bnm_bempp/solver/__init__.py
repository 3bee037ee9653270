"""`solve` and its relatives, and the `Solution` that they return."""
