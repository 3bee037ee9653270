from ..neurons.constants import FINEST_ACCURACY as FINEST  # noqa: F401  FORWARD
from ..neurons.system import field_of as field_of  # noqa: F401  FORWARD
from .tolerance import field_accuracy as field_accuracy  # noqa: F401  FORWARD
from .tolerance import fit as fit  # noqa: F401  FORWARD
from .tolerance import fit_once as fit_once  # noqa: F401  FORWARD
from .tolerance import operator_accuracy as first_accuracy  # noqa: F401  FORWARD
from .tolerance import warn_if_missed as warn_if_missed  # noqa: F401  FORWARD
