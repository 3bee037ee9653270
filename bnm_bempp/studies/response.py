from .jobs import Response as Response  # noqa: F401  FORWARD
from .jobs import check_passive_body as check_passive_body  # noqa: F401  FORWARD
from .jobs import response_of as response_of  # noqa: F401  FORWARD
