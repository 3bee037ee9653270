"""What any source of sound over a band can tell of its directivity."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._base.arguments import finite_number, positive_number, whole_number
from ..._base.errors import BnmError, argument, warn
from ..._base.files import as_path
from ..._base.wording import place
from ...physics.levels import GAS_REFERENCE, ReferencePressure, decibels, pressure_level
from ...physics.values import PolarTable
from .aim import ORBITS, Aim, Surroundings, checked_aim
from .crossover_files import Response, write_crossover_files
from .spinorama import ANGLES, Spinorama, spinorama_of

_POLAR_STEP = 2  # Degrees.
_BEAM_STEP = 1
_PHASE_STEP = 1e-6  # The relative change of frequency over which a group delay is taken.
_IN_PLANE = 1e-12  # A microphone this near the plane of a half space, over its distance, lies in it.
_NULL = 0.01  # An axis 40 dB under the loudest angle, at every frequency, lies in a null.


@dataclass(frozen=True, eq=False)
class Polar:
    """The sound along a circle about the loudspeaker.

    Attributes:
        frequencies: (F,) in Hz.
        angles: (A,) in degrees from the axis.
        values: (F, A) complex peak pressures in Pa or, if `relative`, their ratios to that on the axis. NaN
            behind the plane of a half space.
        relative: Whether they are such ratios.
        reference: The RMS pressure of 0 dB, in Pa: 20 µPa in a gas, and 1 µPa in a liquid.
    """

    frequencies: np.ndarray
    angles: np.ndarray
    values: np.ndarray
    relative: bool = False
    reference: float = GAS_REFERENCE.pascals

    @property
    def levels(self) -> np.ndarray:
        """(F, A) in dB: the sound pressure level re `reference` or, if `relative`, that over the axis."""
        return decibels(self.values) if self.relative else pressure_level(self.values, self.reference)


def full_turn(step: float) -> np.ndarray:
    """The multiples of `step` from -180 to 180 degrees."""
    count = int(180 / step + 1e-9)
    return step * np.arange(-count, count + 1.0)


def _half_width(angles: np.ndarray, ratios: np.ndarray, least: float) -> float:
    """Where `ratios` first fall below `least`, or else where they end. Both begin on the axis."""
    if not (below := np.flatnonzero(~(ratios >= least))).size:
        return angles[-1]
    if np.isnan(ratios[first := below[0]]):
        return angles[first - 1]
    return np.interp(least, ratios[[first, first - 1]], angles[[first, first - 1]])


def beamwidth_of(angles: np.ndarray, values: np.ndarray, level: float = -6) -> np.ndarray:
    """The angle between the first points on each side where the sound is `level` dB against the axis.

    Args:
        angles: (A,) rising, in degrees, with 0 among them.
        values: (F, A) pressures. The beam ends where they do, or turn NaN.
        level: In dB, below zero.

    Returns:
        (F,) in degrees. NaN where the axis is silent.
    """
    if (decline := finite_number(level, "level")).imag or decline.real >= 0:
        raise BnmError(f"level is {level!r}; give a negative number of dB, such as -6.")
    least = 10 ** (decline.real / 20)
    (axis,) = np.flatnonzero(angles == 0)
    sides = np.s_[axis:], np.s_[axis::-1]
    widths = np.full(len(values), np.nan)
    for index, row in enumerate(abs(values)):
        if row[axis] > 0:
            widths[index] = sum(
                _half_width(abs(angles[side]), row[side] / row[axis], least) for side in sides
            )
    return widths


def _checked_angles(angles: ArrayLike | None) -> np.ndarray:
    if angles is None:
        return full_turn(_POLAR_STEP)
    try:
        degrees = np.atleast_1d(np.asarray(angles))
    except ValueError:
        degrees = np.empty(0)
    if (
        degrees.dtype.kind not in "iuf"
        or degrees.ndim != 1
        or not (degrees.size and np.isfinite(degrees).all())
    ):
        raise BnmError("angles must be a list of finite numbers, in degrees, such as range(-90, 91, 10).")
    return degrees.astype(float)


class Radiator(ABC):
    """Polars, beamwidth, the directivity index, the spinorama and FRD files, from pressures and far fields.

    A positive horizontal angle is to the right of a listener who faces the loudspeaker, and a positive
    vertical one is up.
    """

    frequencies: np.ndarray
    aim: Aim
    sound_speed: float | np.ndarray  # That of the phase. It is (F,) if it varies with frequency.
    driver_names: tuple[str | int, ...]
    driver_centres: Mapping[str | int, np.ndarray]
    reference: ReferencePressure = GAS_REFERENCE

    @abstractmethod
    def pressure(self, points: ArrayLike, drive: Any = None) -> np.ndarray:
        """(F, N) complex peak pressures in Pa. NaN outside the fluid."""

    @abstractmethod
    def far_field(self, directions: ArrayLike, drive: Any = None) -> np.ndarray:
        """(F, N) far-field patterns in Pa m. NaN behind the plane of a half space."""

    @abstractmethod
    def mean_square(self, drive: Any) -> np.ndarray:
        """(F,) the mean of |far_field|^2 over the whole sphere, with zero behind a half space."""

    @abstractmethod
    def coil_impedances(self) -> dict[str | int, np.ndarray]:
        """(F,) ohms for each driver that has a circuit."""

    def surroundings(self) -> Surroundings:
        """By default there is no half space, and no body."""
        return Surroundings()

    def _aimed(self, origin: ArrayLike | None) -> Aim:
        aim = self.aim
        return aim if origin is None else replace(aim, origin=checked_aim(aim.axis, aim.up, origin).origin)

    @property
    def _wavenumbers(self) -> np.ndarray:
        """(F, 1), without losses."""
        return (2 * np.pi * self.frequencies / self.sound_speed)[:, None]

    def _heights(self, aim: Aim, directions: np.ndarray, distance: float | None) -> np.ndarray:
        """(N, planes): those of microphones above the planes of half spaces, over their distance."""
        planes = self.surroundings().planes
        lift = 0 if distance is None else planes.heights(aim.origin) / distance
        heights = directions[:, planes.axes] + lift
        return np.where(abs(heights) < _IN_PLANE, 0, heights)

    def _require_open_axis(self, aim: Aim, distance: float | None) -> None:
        heights = self._heights(aim, aim.axis[None], distance)[0]
        if (heights < 0).any():
            plane = self.surroundings().planes[heights.argmin()]
            raise BnmError(
                f"The axis ends behind the half space's plane {plane}, where there is no sound; give an axis "
                "and an origin that lead into the air."
            )

    def orbit_values(
        self, aim: Aim, plane: str, angles: np.ndarray, distance: float | None, drive: Any
    ) -> np.ndarray:
        """(F, A) pressures, or far fields with their phase about the origin."""
        directions = aim.directions(plane, angles)
        if distance is None:
            delays = np.exp(1j * self._wavenumbers * (directions @ aim.origin))
            return self.far_field(directions, drive) * delays
        distance = positive_number(distance, "distance")
        planes, box = self.surroundings()
        points = planes.folded(aim.origin + distance * directions)  # Rounding may leave one just behind.
        heard = (self._heights(aim, directions, distance) >= 0).all(axis=1)
        values = np.full((len(self.frequencies), len(angles)), complex(np.nan, np.nan))
        if heard.any():
            values[:, heard] = self.pressure(points[heard], drive)
        where = f"At {distance:g} m from {place(aim.origin)}, the microphone at {{:g}}° {plane} lies"
        cure = f"give a larger {argument('distance')}, or the far field ({argument('distance', 'None')})"
        if (buried := heard & np.isnan(values).all(axis=0)).any():
            raise BnmError(f"{where.format(angles[buried][0])} inside the body; {cure}.")
        if box is not None and (within := heard & ((points > box[0]) & (points < box[1])).all(axis=1)).any():
            warn(f"{where.format(angles[within][0])} within the body's bounds, perhaps in a cavity; {cure}.")
        return values

    def orbit_and_axis(
        self, aim: Aim, plane: str, angles: np.ndarray, distance: float | None, drive: Any
    ) -> tuple[np.ndarray, np.ndarray]:
        """The orbit, and the value (F, 1) on the axis, for results that are stated against that."""
        wanted = angles if (angles == 0).any() else np.append(angles, 0)
        values = self.orbit_values(aim, plane, wanted, distance, drive)
        self._require_open_axis(aim, distance)
        on_axis = values[:, wanted == 0][:, :1]
        if (abs(on_axis[:, 0]) < _NULL * np.nan_to_num(abs(values)).max(axis=1)).all():
            raise BnmError(
                "The axis lies in a null, 40 dB under the loudest angle at every frequency, so no level can "
                f"be stated against it; give the driver's own {argument('axis')}."
            )
        return values[:, : len(angles)], on_axis

    def polar(
        self,
        plane: str = "horizontal",
        angles: ArrayLike | None = None,
        *,
        distance: float | None = None,
        origin: ArrayLike | None = None,
        relative: bool = False,
        drive: Any = None,
    ) -> Polar:
        """The sound along a circle through the axis.

        Args:
            plane: "horizontal" or "vertical".
            angles: In degrees from the axis. By default -180 to 180, in steps of 2.
            distance: The circle's radius in metres. None is the far field, scaled to 1 m, with its phase
                about the origin and no time of flight.
            origin: The circle's centre, in place of the loudspeaker's own.
            relative: Whether to divide by the pressure on the axis.
            drive: The gain of each driver.

        Returns:
            Pressures and levels at each frequency and angle.
        """
        aim = self._aimed(origin)
        degrees = _checked_angles(angles)
        if relative:
            values, on_axis = self.orbit_and_axis(aim, plane, degrees, distance, drive)
            with np.errstate(invalid="ignore"):
                values = values / np.where(on_axis == 0, np.nan, on_axis)
        else:
            values = self.orbit_values(aim, plane, degrees, distance, drive)
        return Polar(self.frequencies, degrees, values, bool(relative), self.reference.pascals)

    def beamwidth(
        self,
        plane: str = "horizontal",
        level: float = -6,
        *,
        distance: float | None = None,
        origin: ArrayLike | None = None,
        drive: Any = None,
    ) -> np.ndarray:
        """The angle between the first points, on each side of the axis, at which the sound falls by `level`.

        Args:
            plane: "horizontal" or "vertical".
            level: In dB against the axis, below zero.
            distance: In metres, or None for the far field.
            origin: The centre of the orbit, in place of the loudspeaker's own.
            drive: The gain of each driver.

        Returns:
            (F,) degrees. Sound that never falls so far has 360, or 180 in a baffle.
        """
        angles = full_turn(_BEAM_STEP)
        values, _ = self.orbit_and_axis(self._aimed(origin), plane, angles, distance, drive)
        return beamwidth_of(angles, values, level)

    def directivity_index(self, drive: Any = None) -> np.ndarray:
        """The far field's square on the axis over its mean on the whole sphere.

        No sound goes behind a half space, so a small source has 3 dB in a baffle, and 9 dB in a corner.

        Args:
            drive: The gain of each driver.

        Returns:
            (F,) in dB.
        """
        self._require_open_axis(self.aim, None)
        on_axis = self.far_field(self.aim.axis[None], drive)[:, 0]
        with np.errstate(invalid="ignore", divide="ignore"):
            return decibels(on_axis / np.sqrt(self.mean_square(drive)))

    def spinorama(
        self,
        drive: Any = None,
        *,
        distance: float | None = 2.0,
        origin: ArrayLike | None = None,
        strict: bool = True,
    ) -> Spinorama:
        """The curves of CTA-2034, from 70 microphones on two orbits. Those behind a half space hear nothing.

        Args:
            drive: The gain of each driver.
            distance: Of the microphones in metres, or None for the far field. As in the standard, the
                levels are scaled to 1 m.
            origin: The centre of the orbits, in place of the loudspeaker's own.
            strict: By default the indices follow the standard, as published measurements do: they are against
                the listening window, with the standard's weights, and a dipole has 4.0 dB. With False they
                are true directivity indices: against the axis, with each microphone weighted by the solid
                angle of its ring. A dipole then has 4.8 dB.

        Returns:
            The curves, which `save` writes as a table.
        """
        aim = self._aimed(origin)
        if strict:
            orbits = [self.orbit_values(aim, plane, ANGLES, distance, drive) for plane in ORBITS]
            self._require_open_axis(aim, distance)
        else:
            orbits = [self.orbit_and_axis(aim, plane, ANGLES, distance, drive)[0] for plane in ORBITS]
        horizontal, vertical = (distance or 1) * np.array(orbits)
        heights = np.array([self._heights(aim, aim.directions(plane, ANGLES), distance) for plane in ORBITS])
        return spinorama_of(
            self.frequencies,
            horizontal,
            vertical,
            strict=strict,
            reference=self.reference.pascals,
            grazing=(heights == 0).sum(axis=2),
        )

    def _at_one_metre(
        self, aim: Aim, plane: str, angles: np.ndarray, distance: float | None, drive: Any
    ) -> np.ndarray:
        """(F, A) the pressures along an orbit, scaled to 1 m, without the time of flight from the origin."""
        values = self.orbit_values(aim, plane, angles, distance, drive)
        return values if distance is None else values * distance * np.exp(-1j * self._wavenumbers * distance)

    def response(self, drive: Any = None, *, distance: float | None = None) -> np.ndarray:
        """The sound on the axis, scaled to 1 m and without the time of flight from the origin.

        Args:
            drive: The gain of each driver.
            distance: Of the microphone in metres, or None for the far field.

        Returns:
            (F,) complex peak pressures, in Pa. FRD files hold their conjugates.
        """
        self._require_open_axis(self.aim, None if distance is None else positive_number(distance, "distance"))
        return self._at_one_metre(self.aim, ORBITS[0], np.zeros(1), distance, drive)[:, 0]

    def group_delay(self, drive: Any = None, *, distance: float | None = None) -> np.ndarray:
        """That of the `response`, from the steps of its phase to the neighbouring frequencies.

        Args:
            drive: The gain of each driver.
            distance: Of the microphone in metres, or None for the far field.

        Returns:
            (F,) in seconds. NaN where there is no sound.
        """
        frequencies = self.frequencies
        if len(frequencies) < 2:
            raise BnmError("A group delay needs two or more frequencies; solve a band.")
        response = self.response(drive, distance=distance)
        table = PolarTable(frequencies, response)
        below, above = np.clip(
            np.outer([1 - _PHASE_STEP, 1 + _PHASE_STEP], frequencies), *frequencies[[0, -1]]
        )
        turn = np.angle(table.at(above) * np.conj(table.at(below)))
        return np.where(response == 0, np.nan, turn / (2 * np.pi * (above - below)))

    def _responses(
        self, name: str | int, aim: Aim, plane: str, angles: np.ndarray, distance: float | None
    ) -> list[Response]:
        """Those of one driver alone along an orbit, at 1 m and without the time of flight from the origin."""
        alone = {other: float(other == name) for other in self.driver_names}
        values = self._at_one_metre(aim, plane, angles, distance, alone)
        directions = aim.directions(plane, angles)
        offset = self.driver_centres[name] - aim.origin
        if distance is None:
            extra_paths = -directions @ offset
        else:
            extra_paths = np.linalg.norm(distance * directions - offset, axis=1) - distance
        return [
            Response(name, plane, angle, pressures, path / np.mean(self.sound_speed))
            for angle, pressures, path in zip(angles, values.T, extra_paths, strict=True)
            if not np.isnan(pressures).all()
        ]

    def save_frd(
        self,
        folder: str | PathLike[str],
        *,
        distance: float | None = None,
        origin: ArrayLike | None = None,
        step: int = 10,
        overwrite: bool = False,
    ) -> list[Path]:
        """Write each driver's responses for a crossover program, such as VituixCAD or REW.

        They are `hor/NAME 30.frd`, `ver/NAME -30.frd` and, for a `Driver`, `NAME.zma`, all for
        exp(+j omega t). The time of flight from the origin is taken out, and the delays between the drivers
        stay: give them no offsets in the crossover program. Angles behind a half space are left out. Where
        such a delay turns the phase too fast for a reader to unwrap it, interpolated rows are added.

        Args:
            folder: It is made if need be.
            distance: Of the microphones in metres, or None for the far field. Levels are scaled to 1 m.
            origin: The centre of the orbits, in place of the loudspeaker's own.
            step: Between angles, in whole degrees.
            overwrite: Whether it may replace the files of an earlier call. Files that have been changed
                since, or that come from elsewhere, are never replaced.

        Returns:
            The files.
        """
        target = as_path(folder)
        aim = self._aimed(origin)
        angles = full_turn(whole_number(step, "step"))
        angles = angles[angles > -180]
        radius = None if distance is None else positive_number(distance, "distance")
        self._require_open_axis(aim, radius)
        responses = [
            response
            for name in self.driver_names
            for plane in ORBITS
            for response in self._responses(name, aim, plane, angles, radius)
        ]
        notes = [
            "Far field, scaled to 1 m" if radius is None else f"At {radius:g} m, scaled to 1 m",
            f"The time of flight from {place(aim.origin)} is taken out for all drivers: give them no offsets",
        ]
        if planes := self.surroundings().planes:
            notes.append(f"Half space: angles behind the plane {planes} carry no sound, and have no file")
        return write_crossover_files(
            target, self.frequencies, responses, self.coil_impedances(), self.reference, notes, overwrite
        )
