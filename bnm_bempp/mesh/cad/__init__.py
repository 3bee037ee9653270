"""Meshing with Gmsh and OpenCASCADE. Whatever imports `session` runs in a child process."""
