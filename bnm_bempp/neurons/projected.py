from .solver import Solver as Projected  # noqa: F401  FORWARD
