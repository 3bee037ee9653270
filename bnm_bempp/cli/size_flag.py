from .flags import size_option as size_option  # noqa: F401  FORWARD
