"""`loudspeaker` solves each driver once over a band. Its result gives any mix of them without a solve."""

from __future__ import annotations

from collections import ChainMap
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from os import PathLike
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from ..._base.arguments import point_rows, positive_number, unit_rows
from ..._base.errors import BnmError, argument
from ..._base.wording import html_summary
from ...formulation.wetting import surface_of
from ...mesh.patches import patch_name
from ...physics.conditions import Condition
from ...physics.driver import Driver, Port
from ...physics.levels import pressure_level, reference_pressure
from ...physics.problems import Helmholtz, planes_of
from ...physics.values import Table
from ...solver.options import SolveOptions, options_of
from ...solver.solution import Solution
from ..directivity.aim import Aim, Surroundings, mirrored_bounds
from ..directivity.radiator import Radiator
from ..jobs import Job
from ..sweep import (
    Frequencies,
    Remark,
    checked_frequencies,
    fault_rows,
    frequency_list,
    remarks_of,
    solved_part,
    sweep_jobs,
)
from ..workers import Executor
from .circuit import gains_at, values_at
from .enclosures import enclosures_of
from .mesh_band import MeshBand, UnitField, mesh_bands
from .mounting import Key, Mounted, aim_of, check_silent, mount
from .orbits import Orbit, summed
from .yielding import YieldingMotions

if TYPE_CHECKING:
    from typing_extensions import Unpack

Drive = Mapping[Any, complex | ArrayLike | Table] | None

_DECIBEL = 10 ** (1 / 20) - 1  # As a relative error.
_KEPT_BYTES = 200e6  # Of the drivers' responses at the points and directions that were last asked for.
_FEW_ANGLES = 30  # Fewer than these cost less to evaluate than the series of their whole orbit does.

_Patches = TypeVar("_Patches", bound=Key)  # A mapping with narrower keys is no Mapping[Key, ...].


class _Motions(NamedTuple):
    """In place of a drive: the factors (F, drivers) on the patches' unit motions."""

    factors: np.ndarray


def _frozen(values: ArrayLike) -> np.ndarray:
    array = np.array(values)
    array.flags.writeable = False
    return array


class Loudspeaker(Radiator):
    """A loudspeaker over a band of frequencies. `loudspeaker` makes it.

    `drive` is {patch: gain}, where a gain is a complex number, an array (F,) or a `Table`. A gain of 1 is
    2.83 V RMS for a `Driver`, and the stated velocity otherwise. Without `drive` all gains are 1. A driver
    that `drive` leaves out has the gain 0: a `Driver` then moves only as the others' sound pushes it, with
    its amplifier at 0 V. Ports and passive radiators take no gain.

    Attributes:
        frequencies: (F,) rising, in Hz, without those that failed.
        failures: The cause of each failure, by its frequency.
        drivers: The `Driver`, `Port`, `PassiveRadiator`, `Piston` or `Velocity` of each patch.
        areas: That of each of these patches, seen along its axis, in m^2. NaN for a `Velocity`.
        axis: (3,) the unit vector towards the listener.
        up: (3,) the unit vector of the vertical plane.
        origin: (3,) the point from which distances are measured, in metres.
        converged: (F,) whether each frequency met `tol` and `accuracy`.
        interpolated: (F,) whether it was interpolated between solved ones.
        error_estimate: (F,) that of the worst driver's solve, against the mesh that was solved.
        mesh_error: (F,) the relative error that this mesh causes in the drivers' far fields and loads.
        total_error: (F,) both together.
        resolved: (F,) False where `mesh_error` is over a decibel, as it may be with `accuracy=None`.
    """

    def __init__(
        self,
        bands: Sequence[MeshBand],
        aim: Aim,
        failures: Mapping[float, str],
        remarks: Mapping[float, Remark],
    ) -> None:
        first = bands[0]
        self._bands = tuple(bands)
        self.aim = aim
        every = np.concatenate([band.frequencies for band in bands])
        frequencies, self._rows = np.unique(every, return_index=True)
        self.frequencies = _frozen(frequencies)
        self.failures = {f: cause for f, cause in failures.items() if f not in frequencies}
        self._remarks = dict(remarks)
        self.drivers = {driver.key: driver.source for driver in first.drivers}
        self.axis = aim.axis
        self.up = aim.up
        self.origin = aim.origin
        self.areas = {driver.key: driver.area for driver in first.drivers}
        self.parts: tuple[Mounted, ...] = first.drivers
        self.driver_names = tuple(driver.name for driver in first.drivers if not driver.is_passive)
        self.driver_centres = {driver.name: driver.centre for driver in first.drivers}
        self._density, speeds = self._joined(lambda band: np.transpose(band.air[1:])).T
        self.sound_speed = speeds if np.ptp(speeds) else float(speeds[0])
        self.reference = reference_pressure(speeds[0], self._density[0])
        units = [unit for band in bands for unit in band.units]
        mesh_errors, converged = self._joined(lambda band: band.errors()).T
        self.converged = _frozen(converged > 0)
        self.interpolated = _frozen([units[row].interpolated for row in self._rows])
        self.error_estimate = _frozen([units[row].sample.estimates.max() for row in self._rows])
        self.mesh_error = _frozen(mesh_errors)
        self.total_error = _frozen(np.hypot(self.error_estimate, self.mesh_error))
        self.resolved = _frozen(self.mesh_error <= _DECIBEL)
        self._unit_motions = self._joined(lambda band: band.circuit.motions)
        self._velocities = self._joined(lambda band: band.circuit.velocities)
        self._kept: dict[tuple[str, bytes], np.ndarray] = {}

    def _joined(self, read: Callable[[MeshBand], np.ndarray]) -> np.ndarray:
        return np.concatenate([read(band) for band in self._bands])[self._rows]

    def _cached(self, key: tuple[str, bytes], read: Callable[[UnitField], np.ndarray]) -> np.ndarray:
        """What `read` gives at each frequency. The most recently used results are kept."""
        found = self._kept.pop(key) if key in self._kept else self._joined(lambda band: band.each(read))
        while self._kept and found.nbytes + sum(old.nbytes for old in self._kept.values()) > _KEPT_BYTES:
            del self._kept[next(iter(self._kept))]
        self._kept[key] = found
        return found

    def driver_index(self, patch: Any) -> int:
        """The index of the driver with this key or name, or on the patch of this name or number."""
        band = self._bands[0]
        for number, driver in enumerate(band.drivers):
            if isinstance(patch, str | int | np.integer | tuple) and patch in (driver.key, driver.name):
                return number
        for number, driver in enumerate(band.drivers):
            for own in driver.key if isinstance(driver.key, tuple) else (driver.key,):
                with suppress(BnmError):
                    if patch_name(band.mesh, patch) == patch_name(band.mesh, own):
                        return number
        raise BnmError(
            f"There is no driver {patch!r}; the loudspeaker has {', '.join(map(repr, self.drivers))}."
        )

    def _gains(self, drive: Drive) -> np.ndarray:
        """(F, drivers, 1)."""
        gains = np.zeros((len(self.frequencies), len(self.parts), 1), complex)
        if drive is None:
            return gains + 1
        if not isinstance(drive, Mapping) or not drive:
            example = {self.driver_names[0]: 1}
            raise BnmError(f"drive is {drive!r}; give a gain for each driver that sounds, as {example}.")
        given: dict[int, Any] = {}
        for patch, gain in drive.items():
            number = self.driver_index(patch)
            if number in given:
                raise BnmError(f"drive names one driver twice, as {given[number]!r} and {patch!r}; keep one.")
            if self.parts[number].is_passive:
                raise BnmError(
                    f"drive names {patch!r}, which only the air moves; leave it out. For its own sound, use "
                    "contributions(points)."
                )
            given[number] = patch
            gains[:, number, 0] = gains_at(gain, self.frequencies, f"The gain of {patch!r}")
        return gains

    def _motions(self, drive: Drive | _Motions) -> np.ndarray:
        """(F, drivers): the factors on the drivers' unit motions."""
        if isinstance(drive, _Motions):
            return drive.factors
        return (self._unit_motions @ self._gains(drive))[..., 0]

    def share_of(self, patch: Key, drive: Drive) -> Any:
        """What stands for a drive under which this patch moves as under `drive`, and all others are held."""
        return _Motions(self._motions(drive) * (np.arange(len(self.parts)) == self.driver_index(patch)))

    def with_drivers(self, drivers: Mapping[_Patches, Condition]) -> Loudspeaker:
        """The loudspeaker with other values of its drivers, ports, radiators and boxes. Nothing is solved.

        Args:
            drivers: The new part for each patch that changes. It must move along the same axis. A new `Box`
                must be given to all that share it.

        Returns:
            A new loudspeaker.
        """
        if not isinstance(drivers, Mapping):
            raise BnmError(f'drivers is {drivers!r}; give those that change, as {{"woofer": Driver(...)}}.')
        changes = {self.driver_index(patch): given for patch, given in drivers.items()}
        bands = [band.with_drivers(changes) for band in self._bands]
        other = Loudspeaker(bands, self.aim, self.failures, self._remarks)
        other._kept = self._kept
        return other

    def acoustic_loads(self) -> np.ndarray:
        """The air's loads on the patches, for circuits of your own.

        Entry [f, i, j] is the force against patch i when patch j moves at 1 m/s and all others are held. It
        counts their mirror images, and no air but that in the mesh. Divide it by both `areas` for an acoustic
        impedance. To hear your own velocities, make each patch a `Piston` and give them as the `drive`.

        Returns:
            (F, patches, patches) in N s/m, in the order of `drivers`. A mass has a negative imaginary part.
        """
        return self._joined(lambda band: band.loads)

    def tunings(self) -> dict[str | int, float]:
        """The resonance of each port's and radiator's box, in Hz. The air outside counts as in a baffle."""
        air = self._bands[0].air
        boxes = enclosures_of(self.parts)
        return {
            own.name: box.tuning(air)[0] for box in boxes for own in box.members.values() if own.is_passive
        }

    @property
    def problem(self) -> Helmholtz:
        """That of the `parts`, on a mesh that was solved."""
        return self._bands[0].problem

    def surroundings(self) -> Surroundings:
        problem = self.problem
        return Surroundings(planes_of(problem), mirrored_bounds(problem.mesh.points, problem.symmetry))

    def _require_exterior(self) -> None:
        if surface_of(self.problem).sign < 0:
            raise BnmError("An interior problem has no far field; use pressure(points).")

    def pressure(self, points: ArrayLike, drive: Drive = None) -> np.ndarray:
        """The sound pressure.

        Args:
            points: (N, 3) in metres, or one point.
            drive: The drivers' gains.

        Returns:
            (F, N) complex peak values, in Pa. NaN outside the domain.
        """
        rows = point_rows(points, 3)
        motions = self._motions(drive)
        pressures = self._cached(("at", rows.tobytes()), lambda field: field.at(rows))
        return (pressures @ motions[..., None])[..., 0]

    def contributions(self, points: ArrayLike, drive: Drive = None) -> dict[Key, np.ndarray]:
        """The sound that the motion of each cone and port makes. Together they are the `pressure`.

        Args:
            points: (N, 3) in metres, or one point.
            drive: The drivers' gains.

        Returns:
            (F, N) complex peak values in Pa, for each patch of `drivers`.
        """
        return {key: self.pressure(points, self.share_of(key, drive)) for key in self.drivers}

    def spl(self, points: ArrayLike, drive: Drive = None, *, reference: float | None = None) -> np.ndarray:
        """The sound pressure level.

        Args:
            points: (N, 3) in metres, or one point.
            drive: The drivers' gains.
            reference: The RMS pressure of 0 dB, in Pa. By default 20 µPa in a gas, and 1 µPa in a liquid.

        Returns:
            (F, N) levels in dB.
        """
        pascals = self.reference.pascals if reference is None else positive_number(reference, "reference")
        return pressure_level(self.pressure(points, drive), pascals)

    def far_field(self, directions: ArrayLike, drive: Drive = None) -> np.ndarray:
        """The pattern f, for which the pressure tends to f exp(ikr) / r, with r from the mesh's (0, 0, 0).

        Args:
            directions: (N, 3) vectors of any length, or one vector.
            drive: The drivers' gains.

        Returns:
            (F, N) values of f, in Pa m. NaN behind the plane of a half space.
        """
        self._require_exterior()
        rows = unit_rows(directions, 3)
        motions = self._motions(drive)
        patterns = self._cached(("far", rows.tobytes()), lambda field: field.far(rows))
        return (patterns @ motions[..., None])[..., 0]

    def orbit_values(
        self, aim: Aim, plane: str, angles: np.ndarray, distance: float | None, drive: Any
    ) -> np.ndarray:
        distance = None if distance is None else positive_number(distance, "distance")
        is_long = len(angles) >= _FEW_ANGLES and surface_of(self.problem).sign > 0
        if not is_long or (orbit := Orbit.around(self.problem, aim, plane, distance)) is None:
            return super().orbit_values(aim, plane, angles, distance, drive)
        motions = self._motions(drive)
        most = orbit.highest_order(self._wavenumbers.max())
        key = f"orbit at {distance}", np.vstack([aim.origin, aim.directions(plane, [0, 90])]).tobytes()
        harmonics = self._cached(key, lambda field: orbit.harmonics(field, most))
        values = summed((harmonics @ motions[..., None])[..., 0], angles)
        is_heard = (self._heights(aim, aim.directions(plane, angles), distance) >= 0).all(axis=1)
        return np.where(is_heard, values, complex(np.nan, np.nan))

    def mean_square(self, drive: Drive) -> np.ndarray:
        self._require_exterior()
        motions = self._motions(drive)
        products = self._cached(("products", b""), lambda field: field.far_products)
        return np.einsum("fi,fij,fj->f", motions.conj(), products, motions).real.clip(min=0)

    def radiated_power(self, drive: Drive = None) -> np.ndarray:
        """The mean power in the far field: of the whole loudspeaker, if the mesh is a half or a quarter.

        Args:
            drive: The drivers' gains.

        Returns:
            (F,) in W.
        """
        return 2 * np.pi * self.mean_square(drive) / (self._density * self.sound_speed)

    def sensitivity(self, drive: Drive = None) -> np.ndarray:
        """The level at 1 m from `origin`, on the axis. With gains of 1, it is that for 2.83 V.

        Args:
            drive: The drivers' gains.

        Returns:
            (F,) levels in dB re 20 µPa, or in a liquid re 1 µPa.
        """
        levels = self.spl(self.origin + self.axis, drive)[:, 0]
        if np.isnan(levels).all():
            raise BnmError("The point 1 m from the origin, on the axis, is not in the air; use spl(points).")
        return levels

    def velocity(self, patch: Key, drive: Drive = None) -> np.ndarray:
        """That of a cone or of the air in a port along its axis, or for a `Velocity` into the air.

        Args:
            patch: The driver's. If a function gives its velocity, the result is the factor on that.
            drive: The drivers' gains.

        Returns:
            (F,) complex peak values, in m/s.
        """
        return (self._velocities @ self._gains(drive))[:, self.driver_index(patch), 0]

    def air_speed(self, patch: Key, drive: Drive = None) -> np.ndarray:
        """The speed of the air in the mouth of a `Port`. Above about 17 m/s a port becomes noisy.

        Args:
            patch: The port's.
            drive: The drivers' gains.

        Returns:
            (F,) peak values, in m/s.
        """
        if not isinstance(source := self.parts[self.driver_index(patch)].source, Port):
            raise BnmError(f"{patch!r} is a {type(source).__name__}, and no Port; use velocity(patch).")
        return abs(self.velocity(patch, drive))

    def excursion(self, patch: Key, drive: Drive = None) -> np.ndarray:
        """How far a driver or a passive radiator moves from its rest, one way.

        Args:
            patch: The driver's.
            drive: The drivers' gains.

        Returns:
            (F,) peak values, in metres.
        """
        return abs(self.velocity(patch, drive)) / (2 * np.pi * self.frequencies)

    def electrical_impedance(self, patch: Key) -> np.ndarray:
        """That of one `Driver`, with the other amplifiers at 0 V. A mirrored twin has the same voltage.

        Args:
            patch: The driver's.

        Returns:
            (F,) in ohms. A coil has a negative imaginary part.
        """
        number = self.driver_index(patch)
        if not isinstance(source := self.parts[number].source, Driver):
            raise BnmError(f"{patch!r} is a {type(source).__name__}, which has no coil; make it a Driver.")
        return self._joined(lambda band: band.circuit.impedances[:, number])

    def coil_impedances(self) -> dict[str | int, np.ndarray]:
        coils = (driver for driver in self.parts if isinstance(driver.source, Driver))
        return {driver.name: self.electrical_impedance(driver.key) for driver in coils}

    def solution(self, frequency: float, drive: Drive = None) -> Solution:
        """The mix at one frequency, for fields and pictures.

        Args:
            frequency: In Hz. The nearest of `frequencies` is taken.
            drive: The drivers' gains.

        Returns:
            The solution.
        """
        nearest = int(abs(self.frequencies - positive_number(frequency, "The frequency")).argmin())
        places = [(band, row) for band in self._bands for row in range(len(band.units))]
        band, row = places[self._rows[nearest]]
        return band.solution(row, self._motions(drive)[nearest])

    def __repr__(self) -> str:
        low, high = self.frequencies[[0, -1]]
        names = ", ".join(str(part.name) for part in self.parts)
        return f"<Loudspeaker: {names}; {len(self.frequencies):,} frequencies, {low:g} to {high:g} Hz>"

    def _repr_html_(self) -> str:
        rows = {
            "Solved": frequency_list(self.frequencies),
            "Drivers": [f"{part.name}: {type(part.source).__name__}" for part in self.parts],
            "Total error": f"{self.total_error.max():.2g} at the worst",
        }
        coarse = {"Mesh too coarse": frequency_list(self.frequencies[~self.resolved])}
        return html_summary("Loudspeaker", rows, fault_rows(self.failures, self._remarks) | coarse)


def joined(speakers: Sequence[Loudspeaker]) -> Loudspeaker:
    """Loudspeakers on different meshes, as one. The first gives the aim, and any shared frequency."""
    if any(list(speaker.drivers) != list(speakers[0].drivers) for speaker in speakers):
        raise BnmError("The bands have different drivers; give each the same ones, in the same order.")
    return Loudspeaker(
        [band for speaker in speakers for band in speaker._bands],
        speakers[0].aim,
        ChainMap(*(speaker.failures for speaker in speakers)),
        ChainMap(*(speaker._remarks for speaker in speakers)),
    )


def loudspeaker(
    problem: Helmholtz,
    frequencies: Frequencies,
    drivers: Mapping[_Patches, Condition],
    axis: ArrayLike | None = None,
    up: ArrayLike | None = None,
    origin: ArrayLike | None = None,
    tol: float = 1e-2,
    out: str | PathLike[str] | None = None,
    *,
    overwrite: bool = False,
    executor: Executor | None = None,
    progress: bool = True,
    interpolate: bool | None = None,
    **options: Unpack[SolveOptions],
) -> Loudspeaker:
    """Solve a loudspeaker once for each driver, so that any drive is a mix of these solutions.

    Args:
        problem: The cabinet in 3D, without sources. Its frequency is not used. Its conditions hold wherever
            there is no driver.
        frequencies: In Hz.
        drivers: A `Driver`, a `Port`, a `PassiveRadiator`, a `Piston` or a `Velocity` for each patch, or for
            a tuple of patches that move as one. A cone without thickness radiates from both faces if it is
            given as a `Screen` of these, if the problem makes its patch a screen, or if it spans an opening
            between walls.
        axis: The direction of the listener. By default it is the one in which the drivers face, and must be
            given if they face different ways. It is +z if some face +z and the others -z, or if none has a
            direction, as a pulsating sphere has not.
        up: Up, for the vertical plane. By default it is away from a floor, or else +y, or +z for an axis
            along y.
        origin: The point from which distances are measured, in metres. By default it is midway between the
            drivers' centres, and not behind a baffle.
        tol: As in `solve`, for each driver at every frequency.
        out: A folder in which each frequency is saved as it ends. The same call then resumes, and another
            problem is refused. The values of drivers, ports, radiators and boxes, and the aim, may change.
        overwrite: Whether to start anew in a folder that holds results.
        executor: A Dask client or a `concurrent.futures` executor, to solve frequencies side by side.
        progress: Whether to report on standard error.
        interpolate: Whether to solve a few frequencies and interpolate the rest, each within `tol`. None does
            so wherever it saves time, and False solves every frequency.
        **options: Those of `solve`, but for `mesh_error` and `points`. `accuracy` holds for each
            driver's load and far field, down to 30 dB under its loudest direction. At the resonance of a
            meshed port it holds for the response of these drivers, and not for `acoustic_loads`.

    Returns:
        The loudspeaker. Frequencies that fail are left out, with a warning.
    """
    checked = options_of(tol, options)
    for name in ("mesh_error", "points"):
        if getattr(checked, name) is not None and getattr(checked, name) is not False:
            raise BnmError(f"A loudspeaker does not take {argument(name)}; use it in `solve`, with a Piston.")
    check_silent(problem)
    listed = checked_frequencies(problem, frequencies)
    unit, driver_of_cell, mounted = mount(problem, drivers, min(listed))
    for driver in mounted:
        values_at(driver.stated, np.array(listed))  # A table that is too short is refused before any solve.
    aim = aim_of(unit, mounted, axis, up, origin)
    job = Job(unit, YieldingMotions(driver_of_cell, tuple(mounted)), checked)
    sweep = sweep_jobs([job], listed, out, overwrite, executor, progress, interpolate)
    bands = mesh_bands(job, problem.mesh, mounted, list(solved_part(sweep)))
    return Loudspeaker(bands, aim, sweep.failures, remarks_of(sweep))
