from .results import load_run as load_run  # noqa: F401  FORWARD
