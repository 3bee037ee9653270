from ..regions import NOWHERE as NOWHERE  # noqa: F401  FORWARD
from ..regions import SURROUNDING as SURROUNDING  # noqa: F401  FORWARD
