from ..merge import merge as merge  # noqa: F401  FORWARD
