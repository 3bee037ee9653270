from .tolerance import field_accuracy as field_accuracy  # noqa: F401  FORWARD
from .tolerance import operator_accuracy as first_accuracy  # noqa: F401  FORWARD
