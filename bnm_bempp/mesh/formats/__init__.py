"""Mesh files: their bytes become `Elements`, and those a `Boundary`; and meshes are written."""
