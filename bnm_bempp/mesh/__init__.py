"""A file or shape becomes a checked `Mesh` in metres."""
