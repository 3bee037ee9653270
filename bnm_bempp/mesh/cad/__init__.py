"""Meshing with Gmsh and OpenCASCADE. Only `in_gmsh/` calls them, in a child process."""
