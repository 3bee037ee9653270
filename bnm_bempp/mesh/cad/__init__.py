"""Meshing with Gmsh and OpenCASCADE. All but `recipe` and `declared_unit` runs in a child process."""
