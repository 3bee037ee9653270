from .linear_system import bytes_of_cases as bytes_of_cases  # noqa: F401  FORWARD
from .linear_system import cases_that_fit as cases_that_fit  # noqa: F401  FORWARD
