"""The repairs that are safe to make without asking."""
