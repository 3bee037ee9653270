from ..inclusions import Inclusion as Inclusion  # noqa: F401  FORWARD
from ..inclusions import density_ratios as density_ratios  # noqa: F401  FORWARD
from ..inclusions import flux_length as flux_length  # noqa: F401  FORWARD
from ..inclusions import medium_of as medium_of  # noqa: F401  FORWARD
