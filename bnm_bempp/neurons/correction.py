from .system import RightHandSide as Load  # noqa: F401  FORWARD
