"""Head-related transfer functions."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from os import PathLike
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from .._base.errors import BnmError
from .._base.files import as_path, require_free
from .._base.wording import Rows, html_summary, place
from ..physics.problems import Helmholtz
from ..solver.options import SolveOptions, options_of
from ..storage.sofa import write_impulse_responses, write_transfer_functions
from .ears import EarResponses, prepare_ears
from .jobs import Job
from .sweep import Frequencies, Sweep, fault_rows, frequency_list, remarks_of, solved_part, sweep_jobs
from .workers import Executor

if TYPE_CHECKING:
    from typing_extensions import Unpack

_RINGING = 8  # Samples kept before the first arrival, for the ringing of a pulse with a limited band.


def is_harmonic(frequencies: np.ndarray) -> bool:
    """Whether they are f, 2f, 3f..., as the transform of an impulse response has them."""
    steps = np.arange(1, len(frequencies) + 1)
    return len(steps) > 1 and np.allclose(
        frequencies, frequencies[-1] * steps / len(steps), rtol=1e-6, atol=0
    )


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

    @property
    def total_error(self) -> float:
        """`error_estimate` and `mesh_error` together, as the root of the sum of their squares."""
        return math.hypot(self.error_estimate, self.mesh_error or 0.0)

    def save(
        self, path: str | PathLike[str], *, impulse_responses: bool = False, overwrite: bool = False
    ) -> None:
        """Write a SOFA file, with SOFA's exp(+i omega t).

        Args:
            path: Its name, which ends in .sofa.
            impulse_responses: Whether to write SimpleFreeFieldHRIR in place of SimpleFreeFieldHRTF. That
                needs the frequencies f, 2f, 3f..., and is sampled at twice the highest.
            overwrite: Whether it may replace an existing file.
        """
        target = as_path(path)
        if target.suffix != ".sofa":
            raise BnmError(f"{target.name!r} is not the name of a SOFA file; end it in .sofa.")
        require_free(target, overwrite)
        if impulse_responses:
            write_impulse_responses(target, self.positions, self.ears, *self._impulse_responses())
        else:
            write_transfer_functions(target, self.positions, self.ears, self.frequencies, self.values)

    def _impulse_responses(self) -> tuple[float, np.ndarray, str]:
        """The sampling rate, the responses, and a comment for the file."""
        if not is_harmonic(self.frequencies):
            raise BnmError(
                "Impulse responses need the frequencies f, 2f, 3f... with none missing; solve for "
                "such a set, as 100, 200, ..., 8000 Hz, or save the transfer functions."
            )
        rate = 2 * self.frequencies[-1]
        samples = 2 * len(self.frequencies)
        # The nearer ear hears a source before the centre would, so all responses are delayed alike.
        early = int(np.ceil(rate * np.linalg.norm(self.ears, axis=1).max() / self._sound_speed))
        if samples < 4 * early:
            raise BnmError(
                f"Frequencies {self.frequencies[0]:g} Hz apart give responses too short for sound to pass "
                f"the head; space them at most {rate / (4 * early):.0f} Hz apart."
            )
        delay = early + min(_RINGING, (samples - 4 * early) // 2)
        spectra = np.concatenate([np.ones((*self.values.shape[:2], 1)), self.values.conj()], axis=2)
        responses = np.roll(np.fft.irfft(spectra, samples), delay, axis=2)
        return rate, responses, f"All responses are delayed by {delay} samples."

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


def hrtf_of(sweep: Sweep, heads: Sequence[tuple[Helmholtz, EarResponses]]) -> Hrtf:
    """`heads` is what `prepare_ears` gave."""
    problem, task = heads[0]
    responses = list(solved_part(sweep))
    mesh_errors = [response.mesh_error for response in responses if response.mesh_error is not None]
    return Hrtf(
        np.array([response.frequency for response in responses]),
        task.positions,
        np.array([ear.position for _, own in heads for ear in own.ears]) - task.centre,
        np.stack([response.values for response in responses], axis=2),
        float(np.max([response.error_estimate for response in responses])),
        not sweep.failures and all(response.converged for response in responses),
        problem.sound_speed,
        np.array([response.interpolated for response in responses]),
        fault_rows(sweep.failures, remarks_of(sweep)),
        tuple(task.centre.tolist()),
        max(mesh_errors) if len(mesh_errors) == len(responses) else None,
    )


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
        out: A folder in which each frequency is saved as it ends. The same call then resumes, and another
            problem is refused.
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
