"""Head-related transfer functions."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from .._base.arguments import positive_number
from .._base.errors import BnmError, argument
from .._base.files import as_path, require_free
from .._base.wording import Rows, html_summary, place
from ..mesh.geometry.measures import lengths
from ..physics.directions import globe
from ..physics.problems import Helmholtz, medium_at
from ..solver.options import SolveOptions, options_of
from ..storage.run_folder import EARS
from ..storage.sofa import write_impulse_responses, write_transfer_functions
from . import binaural
from .binaural import is_harmonic as is_harmonic
from .ear_fields import transfer_functions
from .ears import EarResponses, prepare_ears, source_positions
from .jobs import Job, Response
from .results import load_responses
from .sweep import Frequencies, Sweep, fault_rows, frequency_list, joined, remarks_of, solved_part, sweep_jobs
from .workers import Executor

if TYPE_CHECKING:
    from typing_extensions import Unpack

_DIFFUSE_STEP = 7.5  # In degrees, of the grid on which the mean over all directions is taken.
_CLEARANCE = 1.2  # A sphere of sources round the whole body has at least this many times its radius.


@dataclass(frozen=True, eq=False, repr=False)
class Hrtf:
    """The pressure at each ear, over that at `centre` without the head. `hrtf` makes it.

    Attributes:
        frequencies: (F,) rising, in Hz.
        positions: (M, 3) of the sources, in metres from `centre`.
        ears: (2, 3) in metres from `centre`, left first.
        values: (M, 2, F) complex, for this package's exp(-i omega t).
        error_estimate: The solver's error, at the worst frequency.
        mesh_error: The mesh's error in `values`, at the worst frequency. None if a folder of an earlier
            release lacks it.
        converged: Whether every frequency has a result that met `tol` and `accuracy`.
        interpolated: (F,) whether each frequency was interpolated between solved ones, for either ear.
        centre: The head's centre, in the coordinates of the mesh: the origin, or the point between the ears.
        failures: The cause of each failure, by its frequency. Those frequencies are left out.
    """

    frequencies: np.ndarray
    positions: np.ndarray
    ears: np.ndarray
    values: np.ndarray
    error_estimate: float
    converged: bool
    _sound_speed: float
    interpolated: np.ndarray | None = None
    _faults: Rows | None = None
    centre: tuple[float, ...] = (0.0, 0.0, 0.0)
    mesh_error: float | None = None
    failures: Mapping[float, str] = field(default_factory=dict)
    _responses: tuple[Response, ...] = ()
    _equaliser: np.ndarray | None = None  # (2, F): the filters that `values` have been multiplied by.

    @property
    def total_error(self) -> float:
        """`error_estimate` and `mesh_error` together, as the root of the sum of their squares."""
        return math.hypot(self.error_estimate, self.mesh_error or 0.0)

    def at(self, positions: ArrayLike | str | PathLike[str]) -> Hrtf:
        """The same head's HRTFs for other sources. This needs no solve.

        Args:
            positions: (M, 3) in metres from `centre`, or a file that `load_points` reads.

        Returns:
            The transfer functions there, equalised if these are.
        """
        sources = source_positions(positions)
        values = _values_at(self._responses, sources)
        if self._equaliser is not None:
            values = values * self._equaliser
        return replace(self, positions=sources, values=values)

    def equalised(self) -> Hrtf:
        """The HRTFs with diffuse-field equalisation, which leaves only what depends on the direction.

        Returns:
            Each ear's values, divided by the minimum-phase filter that has their RMS over the whole sphere.
            That mean does not depend on the directions of `positions`.
        """
        if self._equaliser is not None:
            return self
        directions = globe(_DIFFUSE_STEP)
        squares = abs(self.at(clear_distance(self) * directions).values) ** 2
        levels = np.sqrt(np.average(squares, axis=0, weights=lengths(directions[:, :2])))
        equaliser = 1 / np.array([binaural.minimum_phase(self.frequencies, own) for own in levels])
        return replace(self, values=self.values * equaliser, _equaliser=equaliser)

    def save(
        self,
        path: str | PathLike[str],
        *,
        impulse_responses: bool = False,
        rate: float | None = None,
        overwrite: bool = False,
    ) -> None:
        """Write a SOFA file, with SOFA's exp(+i omega t).

        Args:
            path: Its name, which ends in .sofa.
            impulse_responses: Whether to write SimpleFreeFieldHRIR in place of SimpleFreeFieldHRTF. That
                needs the frequencies f, 2f, 3f...
            rate: The samples a second of impulse responses, such as 48000; giving it asks for them. By
                default it is twice the highest frequency.
            overwrite: Whether it may replace an existing file.
        """
        target = as_path(path)
        if target.suffix != ".sofa":
            raise BnmError(f"{target.name!r} is not the name of a SOFA file; end it in .sofa.")
        require_free(target, overwrite)
        comment = "" if self._equaliser is None else "Each ear is equalised for the diffuse field."
        if not impulse_responses and rate is None:
            write_transfer_functions(
                target, self.positions, self.ears, self.frequencies, self.values, comment
            )
            return
        rate = 2 * self.frequencies[-1] if rate is None else positive_number(rate, argument("rate"))
        length, delay = binaural.sampling(
            self.frequencies, rate, lengths(self.ears).max() / self._sound_speed
        )
        responses = binaural.impulse_responses(self.frequencies, self.values, rate, length, delay)
        comment = f"All responses are delayed by {delay} samples. {comment}".strip()
        write_impulse_responses(target, self.positions, self.ears, rate, responses, comment)

    def __repr__(self) -> str:
        return f"<Hrtf: {len(self.positions):,} positions, {len(self.frequencies):,} frequencies>"

    def _repr_html_(self) -> str:
        rows = {
            "Solved": frequency_list(self.frequencies),
            "Positions": f"{len(self.positions):,}",
            "Left ear": place(self.ears[0]),
            "Right ear": place(self.ears[1]),
            "Error estimate": f"{self.total_error:.2g} at the worst frequency",
        }
        unknown = {"Not converged": "" if self.converged else "a frequency failed, or missed tol"}
        return html_summary("HRTF", rows, self._faults or unknown)


def _require_fields(responses: Sequence[Response]) -> None:
    if not responses or not all(response.fields for response in responses):
        raise BnmError(
            "These HRTFs were solved by an earlier release, which kept only the values at their own "
            "positions; solve them again in a new folder."
        )


def _values_at(responses: Sequence[Response], positions: np.ndarray) -> np.ndarray:
    _require_fields(responses)
    return transfer_functions((response.fields for response in responses), positions)


def clear_distance(found: Hrtf) -> float:
    """The usual distance of its sources, but one at which a source in any direction clears the body."""
    _require_fields(found._responses)
    radius = max(lengths(fields.points).max() for fields in found._responses[-1].fields)
    return float(max(np.median(lengths(found.positions)), _CLEARANCE * radius))


def is_equalised(found: Hrtf) -> bool:
    return found._equaliser is not None


def responses_of(found: Hrtf) -> tuple[Response, ...]:
    """One for each frequency, with its errors."""
    return found._responses


def crossing_time(found: Hrtf) -> float:
    """The seconds that sound would take from one ear straight to the other."""
    return float(lengths(found.ears[0] - found.ears[1]) / found._sound_speed)


def _gathered(
    sweep: Sweep, positions: np.ndarray, ears: np.ndarray, centre: np.ndarray, sound_speed: float
) -> Hrtf:
    """The HRTFs of a sweep of responses. Those that were saved for other positions are read again."""
    responses = tuple(solved_part(sweep))
    is_stale = np.array(
        [any(not np.array_equal(own.positions, positions) for own in one.fields) for one in responses]
    )
    values = np.empty((len(positions), len(EARS), len(responses)), complex)
    for index in np.flatnonzero(~is_stale):
        values[..., index] = responses[index].values
    if is_stale.any():
        values[..., is_stale] = _values_at(
            [responses[index] for index in np.flatnonzero(is_stale)], positions
        )
    mesh_errors = [response.mesh_error for response in responses if response.mesh_error is not None]
    return Hrtf(
        np.array([response.frequency for response in responses]),
        positions,
        ears,
        values,
        float(np.max([response.error_estimate for response in responses])),
        not sweep.failures and all(response.converged for response in responses),
        sound_speed,
        np.array([response.interpolated for response in responses]),
        fault_rows(sweep.failures, remarks_of(sweep)),
        tuple(centre.tolist()),
        max(mesh_errors) if len(mesh_errors) == len(responses) else None,
        sweep.failures,
        responses,
    )


def hrtf_of(sweep: Sweep, heads: Sequence[tuple[Helmholtz, EarResponses]]) -> Hrtf:
    """`heads` is what `prepare_ears` gave."""
    problem, task = heads[0]
    ears = np.array([ear.position for _, own in heads for ear in own.ears]) - task.centre
    return _gathered(sweep, task.positions, ears, task.centre, medium_at(problem).sound_speed)


def saved_hrtf(folder: Path, failures: Mapping[float, str]) -> Hrtf | None:
    """The HRTFs in a folder, or None if it holds other results. `failures` are those of its last run."""
    left, right = (load_responses(folder, ear) for ear in EARS)
    responses = load_responses(folder) or {f: joined([left[f], right[f]]) for f in left if f in right}
    if not responses or any(response.values.shape[1] != len(EARS) for response in responses.values()):
        return None
    _require_fields(list(responses.values()))
    highest = responses[max(responses)]
    first = highest.fields[0]
    failures = {frequency: cause for frequency, cause in failures.items() if frequency not in responses}
    return _gathered(
        Sweep(sorted([*responses, *failures]), failures, responses),
        first.positions,
        np.vstack([fields.ears for fields in highest.fields]),
        first.centre,
        2 * np.pi * highest.frequency / first.k.real,
    )


def load_hrtf(folder: str | PathLike[str]) -> Hrtf:
    """Read the HRTFs that `hrtf` or `bnm hrtf` saved in a folder.

    Args:
        folder: Its `out`.

    Returns:
        Every frequency that was solved there, not equalised, at the positions for which the highest was
        solved. `at` gives any others.
    """
    path = as_path(folder)
    if (found := saved_hrtf(path, {})) is None:
        raise BnmError(f"{str(path)!r} holds no HRTFs; give the folder in which `hrtf` saved them.")
    return found


def hrtf(
    problem: Helmholtz | Sequence[Helmholtz],
    frequencies: Frequencies,
    positions: ArrayLike | str | PathLike[str],
    ears: Sequence[str | int | ArrayLike] | np.ndarray,
    tol: float = 1e-2,
    *,
    out: str | PathLike[str] | None = None,
    overwrite: bool = False,
    executor: Executor | None = None,
    progress: bool = True,
    interpolate: bool | None = None,
    **options: Unpack[SolveOptions],
) -> Hrtf:
    """The head-related transfer functions of a body, by reciprocity.

    Args:
        problem: The head, with x ahead, y to the left and z up. Its own frequency and sources are not used.
            Or (left, right): two problems in one medium, each with a mesh graded for its ear, and solved for
            that ear alone.
        frequencies: In Hz.
        positions: (M, 3) of the point sources, in metres from the head's centre, or a file that
            `load_points` reads. A head off the origin has its centre between its ears.
        ears: (left, right): each a patch, which hears its mean pressure, or a point in the coordinates of
            the mesh, in metres. With two problems, each is looked up on its own mesh.
        tol: As in `solve`, at every frequency.
        out: A folder in which each frequency is saved as it ends. The same call then resumes, also for
            other `positions`, and another problem is refused.
        overwrite: Whether to start anew in a folder that holds results.
        executor: A Dask client or a `concurrent.futures` executor, to solve frequencies side by side.
        progress: Whether to report on standard error.
        interpolate: Whether to solve a few frequencies and interpolate the rest, each within `tol`. None does
            so wherever it saves time, and False solves every frequency.
        **options: Those of `solve`, but for `mesh_error` and `points`. `accuracy` holds for the values
            themselves, down to 20 dB under the loudest position of each ear.

    Returns:
        The transfer functions. Frequencies that fail for either ear are left out, with a warning.
    """
    checked = options_of(tol, options)
    heads = prepare_ears(problem, positions, ears, checked)
    jobs = [Job(head, task, checked) for head, task in heads]
    return hrtf_of(sweep_jobs(jobs, frequencies, out, overwrite, executor, progress, interpolate), heads)
