"""What charts read from solutions or a loudspeaker: values over frequency, their faults, and polar cuts."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from copy import copy
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._base.errors import BnmError
from ..mesh.geometry.measures import diameter
from ..solver.record import as_solved, record_of
from ..solver.solution import Solution
from ..studies.directivity.aim import Aim, Surroundings, checked_aim, default_aim, surroundings_of
from ..studies.directivity.radiator import Radiator
from ..studies.jobs import Response
from ..studies.loudspeaker.speaker import Loudspeaker
from ..studies.sweep import Sweep
from .frames.labels import hertz, reference_of
from .frames.view_plane import aim_of, direction_name, view_plane_of
from .options import PlotSettings, solutions_of

FAILED = "FAILED"
UNCONVERGED = "NOT CONVERGED"
COARSE = "mesh too coarse"
FAULT_MARKS = {FAILED: ("✖", "#e6001e"), UNCONVERGED: ("◆", "#c000c0"), COARSE: ("▲", "#70757c")}
_VISIBLE_ERROR = 0.1  # A relative error of about 1 dB.

_KD_PER_REFINEMENT = 60  # Lobes narrow as 1 / (k · diameter): each such step adds one more angle per degree.
_FREE_VIEWS = ("polar", "map")  # Unless they are relative, these make no use of the axis.


def is_resolved(result: Solution | Response) -> bool:
    """Whether the mesh's error is too small to see in a chart. Old files do not know it."""
    return (result.mesh_error or 0.0) <= _VISIBLE_ERROR


class Quality(NamedTuple):
    """All `frequencies` (F,) that were asked for, rising, with a mask (F,) for each fault.

    `rows` (F,) is each one's place among the results. It means nothing where the frequency failed.
    """

    frequencies: np.ndarray
    faults: dict[str, np.ndarray]
    rows: np.ndarray

    @property
    def trusted(self) -> np.ndarray:
        return ~np.any(list(self.faults.values()), axis=0)

    def with_gaps(self, values: np.ndarray) -> np.ndarray:
        """The results `values` (results, ...) at all frequencies, with NaN at those that failed."""
        spread = np.asarray(values)[self.rows] * 1.0
        spread[self.faults[FAILED]] = np.nan
        return spread

    def counts(self) -> list[str]:
        """Such as "2 of 40 FAILED", for each fault that occurs."""
        return [f"{at.sum()} of {len(at)} {fault}" for fault, at in self.faults.items() if at.any()]

    def faults_at(self, index: int) -> list[str]:
        return [fault for fault, at in self.faults.items() if at[index]]

    def runs(self, fault: str) -> np.ndarray:
        """(runs, 2): the first index of each run of frequencies with `fault`, and the one after its last."""
        return np.flatnonzero(np.diff(self.faults[fault], prepend=False, append=False)).reshape(-1, 2)


def quality_of(
    frequencies: np.ndarray, converged: np.ndarray, resolved: np.ndarray, failures: Iterable[float]
) -> Quality:
    """The three arrays describe the results, in any order. `failures` may be among them or not."""
    failures = list(failures)
    every = np.append(frequencies, np.setdiff1d(failures, frequencies))
    order = np.argsort(every, kind="stable")
    failed = np.isin(every[order], failures)
    rows = order.clip(max=len(frequencies) - 1)
    faults = {FAILED: failed, UNCONVERGED: ~converged[rows] & ~failed, COARSE: ~resolved[rows] & ~failed}
    return Quality(every[order], faults, rows)


class Subject(Radiator):
    """One solution or several, with a row of every result for each. A 2D problem lies in z = 0.

    A subject has one drive, so its methods ignore theirs.
    """

    speaker: Loudspeaker | None = None
    drivers: tuple[str | int, ...] = ()

    def __init__(self, solutions: Sequence[Solution], failures: Mapping[float, str]) -> None:
        self.solutions = solutions
        self.failures = failures
        self.first = as_solved(solutions[0])
        self.part = "total"
        self.sound_speed = record_of(self.first).sound_speed or 0.0
        if self.first.frequency is not None:
            self.reference = reference_of(self.first)
        # Copies about another axis share these.
        self._states: dict[int, tuple[bool, bool]] = {}
        self._orbits: dict[tuple, np.ndarray] = {}

    @cached_property
    def aim(self) -> Aim:  # type: ignore[override]
        return default_aim(self.first)

    @cached_property
    def frequencies(self) -> np.ndarray:  # type: ignore[override]
        if isinstance(self.solutions, Sweep):
            return np.array(self.solutions.frequencies)
        return np.array([solution.frequency or 0.0 for solution in self.solutions])

    @property
    def is_band(self) -> bool:
        """Whether several frequencies were asked for."""
        return len(self.solutions) + len(self.failures) > 1

    def each(self, read: Callable[[Solution], Any]) -> np.ndarray:
        """What `read` gives for each solution. They may be in files, so `quality` is noted on the way."""
        rows = []
        for row, solution in enumerate(self.solutions):
            if row not in self._states:
                self._states[row] = solution.converged, is_resolved(solution)
            rows.append(read(solution))
        return np.array(rows)

    @cached_property
    def quality(self) -> Quality:
        if len(self._states) < len(self.solutions):
            self.each(lambda solution: None)
        converged, resolved = np.array(list(self._states.values())).T
        return quality_of(self.frequencies, converged, resolved, self.failures)

    def resolved(self, index: int) -> bool:
        """Whether the mesh is fine enough for that solution."""
        return is_resolved(self.solutions[index])

    def nearest_index(self, frequency: float | None) -> int:
        """The index of the solution nearest to `frequency`; 0 if that is None."""
        return 0 if frequency is None else int(abs(self.frequencies - frequency).argmin())

    def nearest(self, frequency: float | None) -> Subject:
        """The solution nearest to `frequency`, as a subject of its own."""
        return Subject([self.solutions[self.nearest_index(frequency)]], {})

    def nearest_result(self, frequency: float) -> int:
        """The index in `quality` of the nearest frequency that has a result."""
        gaps = abs(self.quality.frequencies - frequency)
        return int(np.where(self.quality.faults[FAILED], np.inf, gaps).argmin())

    def missed(self, frequency: float | None) -> str:
        """A line for a title, if the frequency that is nearest to the one asked for has failed."""
        if frequency is None or not self.failures:
            return ""
        nearest = min([*self.failures, *self.frequencies], key=lambda own: abs(own - frequency))
        return f"\n{hertz(nearest)} {FAILED}; this is the nearest result" if nearest in self.failures else ""

    def about(self, aim: Aim, part: str = "total") -> Subject:
        """The same about another axis. `part` is that of the field at a distance."""
        other = copy(self)
        other.aim = aim
        other.part = part
        return other

    def orbit(self, plane: str, angles: np.ndarray, distance: float | None, compared: bool) -> np.ndarray:
        """(F, A) as `polar` gives it. If it will be `compared` with the axis, that must be fit for it."""
        if compared:
            return self.orbit_and_axis(self.aim, plane, angles, distance, None)[0]
        return self.orbit_values(self.aim, plane, angles, distance, None)

    def errors(self, directions: np.ndarray, distance: float | None) -> np.ndarray | float:
        """(F, N) the estimated errors of an orbit along `directions` (N, 3)."""
        if distance is None:
            return self.each(lambda solution: solution.far_field_error(self._own(directions)))
        points = self._own(self.aim.origin + distance * directions)
        return self.each(lambda solution: solution.field_error(points))

    def orbit_values(
        self, aim: Aim, plane: str, angles: np.ndarray, distance: float | None, drive: Any
    ) -> np.ndarray:
        key = (*aim.origin, aim.directions(plane, angles).tobytes(), distance, self.part)
        if key not in self._orbits:
            self._orbits[key] = super().orbit_values(aim, plane, angles, distance, drive)
        return self._orbits[key]

    def _own(self, vectors: ArrayLike) -> np.ndarray:
        return np.asarray(vectors)[:, : self.first.mesh.dim]

    def pressure(self, points: ArrayLike, drive: Any = None) -> np.ndarray:
        return self.each(lambda solution: solution.field(self._own(points), self.part))

    def far_field(self, directions: ArrayLike, drive: Any = None) -> np.ndarray:
        return self.each(lambda solution: solution.far_field(self._own(directions)))

    def mean_square(self, drive: Any) -> np.ndarray:
        axis = self._own(self.aim.axis[None])
        return self.each(lambda one: (abs(one.far_field(axis)) ** 2 / 10 ** (one.directivity(axis) / 10))[0])

    def coil_impedances(self) -> dict[str | int, np.ndarray]:
        return {}

    def surroundings(self) -> Surroundings:
        planes, box = surroundings_of(self.first)
        return Surroundings(planes, box if self.first.mesh.dim == 3 else None)


class _Mixes:
    """The store of a sweep whose solutions a loudspeaker mixes when they are used."""

    def __init__(self, speaker: Loudspeaker, drive: Any) -> None:
        self._speaker = speaker
        self._drive = drive

    def get(self, frequency: float) -> Solution:
        return self._speaker.solution(frequency, self._drive)


class SpeakerSubject(Subject):
    """A loudspeaker under one `drive`, with a row of every result for each of its frequencies."""

    speaker: Loudspeaker

    def __init__(self, speaker: Loudspeaker, drive: Any) -> None:
        super().__init__(Sweep(speaker.frequencies.tolist(), {}, _Mixes(speaker, drive)), speaker.failures)
        self.speaker = speaker
        self.drive = drive
        self.drivers = speaker.driver_names
        self.aim = speaker.aim
        self.quality = quality_of(self.frequencies, speaker.converged, speaker.resolved, self.failures)

    def resolved(self, index: int) -> bool:
        return bool(self.speaker.resolved[index])

    def alone(self, name: str | int) -> SpeakerSubject:
        """The same loudspeaker with only the driver `name` sounding."""
        other = copy(self)
        number = self.speaker.driver_index
        gains = {name: 1} if self.drive is None else self.drive
        own = {patch: gain for patch, gain in gains.items() if number(patch) == number(name)}
        other.drive = own or {name: 0}
        return other

    def orbit_values(
        self, aim: Aim, plane: str, angles: np.ndarray, distance: float | None, drive: Any
    ) -> np.ndarray:
        return self.speaker.orbit_values(aim, plane, angles, distance, self.drive)

    def errors(self, directions: np.ndarray, distance: float | None) -> np.ndarray | float:
        return 0.0

    def pressure(self, points: ArrayLike, drive: Any = None) -> np.ndarray:
        return self.speaker.pressure(self._own(points), self.drive)

    def far_field(self, directions: ArrayLike, drive: Any = None) -> np.ndarray:
        return self.speaker.far_field(self._own(directions), self.drive)

    def mean_square(self, drive: Any) -> np.ndarray:
        return self.speaker.mean_square(self.drive)

    def coil_impedances(self) -> dict[str | int, np.ndarray]:
        return self.speaker.coil_impedances()


def subject_of(given: Any, drive: Any = None) -> Subject:
    """Of a solution, a sequence of them or a loudspeaker. Only the last takes a `drive`."""
    if isinstance(given, Subject):
        return given
    if isinstance(given, Loudspeaker):
        return SpeakerSubject(given, drive)
    subject = Subject(solutions_of(given), given.failures if isinstance(given, Sweep) else {})
    if drive is not None:
        raise BnmError("Only a loudspeaker takes a drive; leave it out, or solve with bnm.loudspeaker.")
    return subject


class Cut(NamedTuple):
    """An orbit of `subject`, in the `plane` of its aim. One that lies as a slice does has no `name`."""

    subject: Subject
    plane: str
    name: str
    distance: float | None

    @property
    def basis(self) -> np.ndarray:
        """(2, 3) the directions at 0 and 90 degrees."""
        return self.subject.aim.directions(self.plane, [0, 90])

    @property
    def start(self) -> str:
        first, second = map(direction_name, self.basis[:, : self.subject.first.mesh.dim])
        return f"0° is {first}, 90° is {second}"

    @property
    def angles(self) -> np.ndarray:
        """From -180 to 180 degrees, close enough for the narrowest lobe."""
        whole = record_of(self.subject.first).representation
        frequencies = self.subject.frequencies
        k = whole.k.real * frequencies.max() / frequencies[0]
        steps = int(1 + k * diameter(whole.mesh.points) / _KD_PER_REFINEMENT)
        return np.arange(-180 * steps, 180 * steps + 1) / steps

    def values(self, compared: bool) -> np.ndarray:
        """(results, angles) complex pressures. See `Subject.orbit`."""
        return self.subject.orbit(self.plane, self.angles, self.distance, compared)

    def under_error(self, step: int) -> np.ndarray:
        """A mask of the `values` under their own error. Only every `step`-th angle is checked."""
        values = self.values(compared=False)
        directions = self.subject.aim.directions(self.plane, self.angles[::step])
        under = np.zeros(values.shape, bool)
        under[:, ::step] = abs(values[:, ::step]) < self.subject.errors(directions, self.distance)
        return under


def aimed(subject: Subject, settings: PlotSettings) -> Subject:
    """`subject` with the axis and origin that `settings` ask for."""
    aim = aim_of(subject.aim, settings)
    if settings.distance is None and settings.origin is None and not settings.relative:
        aim = Aim(aim.axis, aim.up, np.zeros(3))  # The phase is that of `Solution.far_field`.
    return subject.about(aim, settings.part)


def cut_of(subject: Subject, settings: PlotSettings) -> Cut:
    """By default the cut is horizontal for a loudspeaker, and else in the slice's plane."""
    subject = aimed(subject, settings)
    unaimed = settings.axis is None and settings.up is None
    aim = subject.aim
    distance = settings.distance
    if subject.first.mesh.dim == 2:
        along_x = unaimed and settings.view in _FREE_VIEWS and not settings.relative
        aim = checked_aim((1, 0) if along_x else aim.axis, (0, 0, 1), aim.origin)
        return Cut(subject.about(aim, settings.part), "horizontal", "", distance)
    if settings.normal is not None or (unaimed and settings.plane is None):
        axis, up = view_plane_of(subject.first, settings).basis
        aim = checked_aim(axis, up, aim.origin)
        return Cut(subject.about(aim, settings.part), "vertical", "", distance)
    plane = settings.plane or "horizontal"
    return Cut(subject, plane, plane.capitalize(), distance)
