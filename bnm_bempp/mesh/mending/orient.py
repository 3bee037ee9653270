from ..draft import turned as turned  # noqa: F401  FORWARD
from ..draft import orient as orient  # noqa: F401  FORWARD
