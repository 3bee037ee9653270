"""What is wrong with a mesh, and whether it can be solved."""
