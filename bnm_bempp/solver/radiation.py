from ..physics.levels import decibels as decibels  # noqa: F401  FORWARD
from ..physics.levels import pressure_level as pressure_level  # noqa: F401  FORWARD

AIR_REFERENCE = 20e-6  # FORWARD: use physics.levels.reference_pressure, or GAS_REFERENCE.pascals.
