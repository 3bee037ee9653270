from .problem import boundary_of as boundary_of  # noqa: F401  FORWARD
