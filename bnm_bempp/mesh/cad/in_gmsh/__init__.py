"""The part of meshing that calls Gmsh, and so runs in a child process."""
