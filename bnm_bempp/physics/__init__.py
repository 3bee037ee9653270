"""What the user states: problems, media, conditions and sources."""
