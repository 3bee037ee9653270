from .conditions import Porous as Porous  # noqa: F401  FORWARD
