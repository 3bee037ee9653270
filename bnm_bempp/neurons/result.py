from .system import Result as Result  # noqa: F401  FORWARD
