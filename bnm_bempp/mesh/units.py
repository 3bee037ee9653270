from .arguments import metres_per as metres_per  # noqa: F401  FORWARD
