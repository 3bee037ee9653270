from ..surface import CLOSED as CLOSED  # noqa: F401  FORWARD
from ..surface import Kind as Kind  # noqa: F401  FORWARD
from ..surface import Surface as Surface  # noqa: F401  FORWARD
