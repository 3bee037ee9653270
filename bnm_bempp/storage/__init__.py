"""Plain arrays to and from files and folders, whole or not at all."""
