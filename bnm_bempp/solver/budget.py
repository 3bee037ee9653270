from .linear_system import expected_amplification as expected_amplification  # noqa: F401  FORWARD
