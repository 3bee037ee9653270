"""Compiled loops. The modules one folder up arrange their work."""
