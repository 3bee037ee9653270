from ..soundness import summary as summary  # noqa: F401  FORWARD
