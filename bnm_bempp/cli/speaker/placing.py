from .model import checked_origin as checked_origin  # noqa: F401  FORWARD
from .model import mounted as mounted  # noqa: F401  FORWARD
from .model import placed as placed  # noqa: F401  FORWARD
