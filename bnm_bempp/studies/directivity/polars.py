from .radiator import Polar as Polar  # noqa: F401  FORWARD
from .radiator import beamwidth_of as beamwidth_of  # noqa: F401  FORWARD
from .radiator import full_turn as full_turn  # noqa: F401  FORWARD
