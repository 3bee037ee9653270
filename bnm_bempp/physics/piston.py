from .conditions import Piston as Piston  # noqa: F401  FORWARD
from .conditions import unit_axis as unit_axis  # noqa: F401  FORWARD
