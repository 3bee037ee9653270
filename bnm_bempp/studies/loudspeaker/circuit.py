"""The circuit of a loudspeaker: its drivers, ports and radiators, coupled through their boxes and the air.

The unknowns x are the velocity of each part, and that at the inner end of each port. The patches move with
T x, and the flow D x leaves a box whose air has the compliance C and whose leak has the conductance G. With
the loads Z of the solved field, and s = -i omega, the balance of forces is

    (own impedances + T' Z T + sum over the boxes of D' D / (s C + G)) x = the motors' forces

The matrix is symmetric. It is that of the whole loudspeaker, so a part counts with its mirror images.

As in Small's model, a leak radiates, but neither feels the sound outside nor loads any part. Its flow joins
that of the drivers' patches. A resistance that felt the pressure there would short the treble.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._base.arguments import finite_number
from ..._base.errors import BnmError, argument
from ...physics.driver import Driver, Lumped, PassiveRadiator, Port
from ...physics.levels import decibels
from ...physics.values import PolarTable, Table
from ...storage.frequency_tables import MOST_FILTER_GAIN
from .enclosures import Air, Enclosure, enclosures_of, tube_impedances
from .mounting import Mounted

RMS_VOLTS = 2.83  # A gain of 1. It is 1 W into 8 ohms.
REFERENCE_VOLTAGE = RMS_VOLTS * np.sqrt(2)  # Its peak.
MOST_GAIN = 120.0  # In dB.


class Circuit(NamedTuple):
    """The columns of the first two arrays are for a gain of 1 on one driver. A passive part's are zero."""

    motions: np.ndarray  # (F, parts, parts): the factor on each patch's unit motion.
    velocities: np.ndarray  # (F, parts, parts): that of each cone, or of the air in a port's mouth.
    impedances: np.ndarray  # (F, parts) in ohms, with the other amplifiers at 0 V. NaN without a coil.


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


def gains_at(gain: Any, frequencies: np.ndarray, name: str) -> np.ndarray:
    """(F,) complex, from a number, an array or a table. `name` is what a refusal calls it."""
    if isinstance(gain, Table):
        check_gain(gain, name)
        try:
            return values_at(gain, frequencies)
        except BnmError as error:
            raise BnmError(f"{name}: {error.message.marked}") from None
    if not np.iterable(gain) or isinstance(gain, str):
        gain = values_at(finite_number(gain, name), frequencies)
    try:
        values = np.asarray(gain, complex)
    except (TypeError, ValueError):
        raise BnmError(f"{name} is not numbers; give a number, one for each frequency, or a Table.") from None
    if values.shape != frequencies.shape:
        raise BnmError(
            f"{name} has the shape {values.shape}, and the loudspeaker has {len(frequencies)} frequencies; "
            "give a number, one for each of its `frequencies`, or a Table."
        )
    if not np.isfinite(values).all():
        raise BnmError(
            f"{name} is not finite at {frequencies[np.isfinite(values).argmin()]:g} Hz; correct it."
        )
    check_gain(values, name)
    return values


class _Network:
    """The matrix without the loads, T, and the further motion of the patches that the leaks give."""

    def __init__(self, parts: Sequence[Mounted], air: Air, boxes: Sequence[Enclosure]) -> None:
        size = len(parts) + sum(isinstance(own.source, Port) for own in parts)
        self.matrix = np.zeros((len(air.frequencies), size, size), complex)
        self.to_patches = np.eye(len(parts), size)
        self.through_leaks = np.zeros((len(air.frequencies), len(parts), size), complex)
        self._air = air
        self._inner_ends = iter(range(len(parts), size))
        for number, own in enumerate(parts):
            if isinstance(own.source, Lumped):
                # A patch of another area than the cone's moves so as to displace the same air.
                self.to_patches[number, number] = own.moving_area / own.area
            if isinstance(cone := own.source, Driver | PassiveRadiator):
                impedance = cone.rms + air.s * cone.mmd + 1 / (air.s * cone.cms)
                self.matrix[:, number, number] = own.twins * impedance
        for box in boxes:
            self._add_box(box)

    def _add_box(self, box: Enclosure) -> None:
        air = self._air
        outflow = np.zeros(self.matrix.shape[1])
        for number, own in box.members.items():
            inner = number
            if isinstance(own.source, Port):
                inner = next(self._inner_ends)
                ends = np.array([inner, number])
                self.matrix[:, ends[:, None], ends] += own.twins * tube_impedances(own, air)
            else:
                self.matrix[:, number, number] += own.twins * air.s * air.density * box.moved_volume(own)
            outflow[inner] = own.twins * own.outward * own.moving_area
        conductance = box.leak_conductance(air)
        admittance = air.s * box.volume / (air.density * air.sound_speed**2) + conductance
        pressure = -outflow / admittance[:, None]
        self.matrix -= outflow[:, None] * pressure[:, None]
        cones = {number: own for number, own in box.members.items() if not own.is_passive}
        area = sum(own.twins * own.area for own in cones.values())
        for number, own in cones.items():
            self.through_leaks[:, number] = own.outward * conductance * pressure / area


def solve_circuit(parts: Sequence[Mounted], air: Air, loads: np.ndarray | None) -> Circuit:
    """`loads` (F, parts, parts) are those of `mesh_band.loads_of`. Given velocities alone need none."""
    network = _Network(parts, air, enclosures_of(parts))
    to_patches = network.to_patches
    matrix = network.matrix if loads is None else network.matrix + to_patches.T @ loads @ to_patches
    forces = np.zeros((*matrix.shape[:2], len(parts)), complex)
    coils = {}
    for number, own in enumerate(parts):
        if isinstance(driver := own.source, Driver):
            coil = driver.re + air.s * driver.le
            coils[number] = driver.bl, coil
            matrix[:, number, number] += own.twins * driver.bl**2 / coil
            forces[:, number, number] = own.twins * driver.bl * REFERENCE_VOLTAGE / coil
        elif not own.is_passive:
            matrix[:, number] = 0
            matrix[:, number, number] = 1
            forces[:, number, number] = values_at(own.stated, air.frequencies)
    unknowns = np.linalg.solve(matrix, forces)
    impedances = np.full((len(matrix), len(parts)), complex(np.nan, np.nan))
    for number, (bl, coil) in coils.items():
        back_emf = bl * unknowns[:, number, number]
        impedances[:, number] = coil / (1 - back_emf / REFERENCE_VOLTAGE)
    motions = (to_patches + network.through_leaks) @ unknowns
    return Circuit(motions, unknowns[:, : len(parts)], impedances)
