from .problems import HalfSpace as HalfSpace  # noqa: F401  FORWARD
