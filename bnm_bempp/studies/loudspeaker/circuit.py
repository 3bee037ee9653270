"""The drivers' circuits, coupled through the air."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._base.errors import BnmError, argument
from ...physics.driver import Driver
from ...physics.levels import decibels
from ...physics.values import PolarTable, Table
from ...storage.frequency_tables import MOST_FILTER_GAIN
from .mounting import Mounted

REFERENCE_VOLTAGE = 2.83 * np.sqrt(2)  # The peak of 2.83 V RMS, which is 1 W into 8 ohms.
MOST_GAIN = 120.0  # In dB.


class Circuit(NamedTuple):
    motions: np.ndarray  # (F, drivers, drivers): the factor on i's unit motion, for a gain of 1 on j alone.
    impedances: np.ndarray  # (F, drivers) in ohms, with the other amplifiers at 0 V. NaN without a coil.


def values_at(value: complex | Table, frequencies: np.ndarray) -> np.ndarray:
    """(F,) complex."""
    if isinstance(value, Table):
        return np.asarray(value.at(frequencies))
    return np.full(len(frequencies), value, complex)


def check_gain(gain: complex | np.ndarray | Table, name: str) -> None:
    """Refuse a gain that no filter has. Levels that are too high for one are a measured response."""
    if isinstance(gain, PolarTable) and gain.unit:
        raise BnmError(
            f"{name} is a table of values in {gain.unit}, and not of gains; give a filter's own response, "
            f"read with {argument('reference', '1')}."
        )
    values = gain.values if isinstance(gain, Table) else gain
    level = decibels(np.abs(values).max())
    if level > (MOST_FILTER_GAIN if isinstance(gain, PolarTable) else MOST_GAIN):
        raise BnmError(f"{name} amplifies by {level:.0f} dB; give a filter's own gain, not a sound level.")


def _coil_impedance(driver: Driver, omega: np.ndarray) -> np.ndarray:
    return driver.re - 1j * omega * driver.le


def _cone_impedance(mounted: Mounted, driver: Driver, omega: np.ndarray, bulk_modulus: float) -> np.ndarray:
    """The mechanical impedance with the air of the back volume, and without the air in the mesh."""
    stiffness = 1 / driver.cms
    if driver.back_volume is not None:
        stiffness += bulk_modulus * (mounted.area * mounted.area_ratio) ** 2 / driver.back_volume
    return driver.rms - 1j * omega * (driver.mmd + mounted.back_mass) + 1j * stiffness / omega


def solve_circuit(
    drivers: Sequence[Mounted], frequencies: np.ndarray, loads: np.ndarray, bulk_modulus: float
) -> Circuit:
    """`loads` (F, drivers, drivers) are those of `mesh_band.loads_of`. Only the rows of a `Driver` are read.

    The unknowns are the velocities of the patches. A cone with r times its patch's area has 1/r of the
    patch's velocity, and feels r times the air's force on it.
    """
    omega = 2 * np.pi * frequencies
    matrix = np.zeros((len(omega), len(drivers), len(drivers)), complex)
    forces = np.zeros_like(matrix)
    for i, mounted in enumerate(drivers):
        if isinstance(driver := mounted.source, Driver):
            coil = _coil_impedance(driver, omega)
            own = _cone_impedance(mounted, driver, omega, bulk_modulus) + driver.bl**2 / coil
            matrix[:, i] = loads[:, i] * mounted.area_ratio / mounted.twins
            matrix[:, i, i] += own / mounted.area_ratio
            forces[:, i, i] = driver.bl * REFERENCE_VOLTAGE / coil
        else:
            matrix[:, i, i] = 1
            forces[:, i, i] = values_at(mounted.stated, frequencies)
    motions = np.linalg.solve(matrix, forces)
    impedances = np.full((len(omega), len(drivers)), complex(np.nan, np.nan))
    for i, mounted in enumerate(drivers):
        if isinstance(driver := mounted.source, Driver):
            back_emf = driver.bl * motions[:, i, i] / mounted.area_ratio
            impedances[:, i] = _coil_impedance(driver, omega) / (1 - back_emf / REFERENCE_VOLTAGE)
    return Circuit(motions, impedances)
