from ...studies.meshing import bands_of as bands_of  # noqa: F401  FORWARD
