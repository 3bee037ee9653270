"""The interactive page that needs no network."""
