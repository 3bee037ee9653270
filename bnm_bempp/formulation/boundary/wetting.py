from ..wetting import surface_of as surface_of  # noqa: F401  FORWARD
