"""How far a solution is from the truth."""
