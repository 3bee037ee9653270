from .run_folder import sole_writer as sole_writer  # noqa: F401  FORWARD
