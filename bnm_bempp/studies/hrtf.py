"""Head-related transfer functions, and their SOFA files (AES69)."""

from dataclasses import dataclass
from importlib.metadata import version
from typing import Any

import numpy as np

from .._base.errors import BnmError
from ..physics.directions import angles_of
from ..physics.problems import Helmholtz
from ..solver.options import options_of
from ..storage.files import as_path, atomically, require_free
from .band import Sweep, solved_part
from .ears import Hearing, hearing
from .sweep import sweep_job
from .workers import Job

_RINGING = 8  # Samples kept before the first arrival, for the ringing of a pulse with a limited band.


def is_harmonic(frequencies: np.ndarray) -> bool:
    """Whether they are f, 2f, 3f..., as the transform of an impulse response has them."""
    steps = np.arange(1, len(frequencies) + 1)
    return len(steps) > 1 and np.allclose(
        frequencies, frequencies[-1] * steps / len(steps), rtol=1e-6, atol=0
    )


@dataclass(frozen=True, eq=False, repr=False)
class Hrtf:
    """The pressure at each ear, over that at the origin without the head. `hrtf` makes it.

    `values` is (positions, 2 ears, frequencies), left ear first, with this package's exp(-i omega t).
    `frequencies` rise. `positions` (M, 3) and `ears` (2, 3) are in metres. `error_estimate` is that of the
    worst solve, and `converged` says whether every frequency was solved and met `tol`.
    """

    frequencies: np.ndarray
    positions: np.ndarray
    ears: np.ndarray
    values: np.ndarray
    error_estimate: float
    converged: bool
    _sound_speed: float

    def save(self, path: Any, *, impulse_responses: bool = False, overwrite: bool = False) -> None:
        """Write a .sofa file, with SOFA's exp(+i omega t): SimpleFreeFieldHRTF, or SimpleFreeFieldHRIR.

        Impulse responses need the frequencies f, 2f, 3f... They are sampled at twice the highest.
        """
        import sofar

        target = as_path(path)
        if target.suffix != ".sofa":
            raise BnmError(f"{target.name!r} is not the name of a SOFA file; end it in .sofa.")
        require_free(target, overwrite)
        sofa = sofar.Sofa("SimpleFreeFieldHRIR" if impulse_responses else "SimpleFreeFieldHRTF")
        if impulse_responses:
            self._add_impulse_responses(sofa)
        else:
            sofa.N, sofa.Data_Real, sofa.Data_Imag = self.frequencies, self.values.real, -self.values.imag
        sofa.SourcePosition = np.column_stack(
            [angles_of(self.positions), np.linalg.norm(self.positions, axis=1)]
        )
        sofa.ReceiverPosition = self.ears
        sofa.GLOBAL_ApplicationName, sofa.GLOBAL_ApplicationVersion = "bnm_bempp", version("bnm-bempp")
        sofa.GLOBAL_Origin = "Boundary element simulation, by reciprocity"
        with atomically(target) as unfinished:
            sofar.write_sofa(str(unfinished), sofa)

    def _add_impulse_responses(self, sofa: Any) -> None:
        if not is_harmonic(self.frequencies):
            raise BnmError(
                "Impulse responses need the frequencies f, 2f, 3f... with none missing; solve for "
                "such a set, as 100, 200, ..., 8000 Hz, or save the transfer functions."
            )
        rate, samples = 2 * self.frequencies[-1], 2 * len(self.frequencies)
        # The nearer ear hears a source before the origin would, so all responses are delayed alike.
        early = int(np.ceil(rate * np.linalg.norm(self.ears, axis=1).max() / self._sound_speed))
        if samples < 4 * early:
            raise BnmError(
                f"Frequencies {self.frequencies[0]:g} Hz apart give responses too short for sound to pass "
                f"the head; space them at most {rate / (4 * early):.0f} Hz apart."
            )
        delay = early + min(_RINGING, (samples - 4 * early) // 2)
        spectra = np.concatenate([np.ones((*self.values.shape[:2], 1)), self.values.conj()], axis=2)
        sofa.Data_IR = np.roll(np.fft.irfft(spectra, samples), delay, axis=2)
        sofa.Data_SamplingRate, sofa.Data_Delay = rate, np.zeros((1, 2))
        sofa.GLOBAL_Comment = f"All responses are delayed by {delay} samples."

    def __repr__(self) -> str:
        return f"<Hrtf: {len(self.positions):,} positions, {len(self.frequencies):,} frequencies>"


def hrtf_of(sweep: Sweep, task: Hearing, sound_speed: float) -> Hrtf:
    responses = list(solved_part(sweep))
    return Hrtf(
        np.array([response.frequency for response in responses]),
        task.positions,
        task.centres,
        np.stack([response.values for response in responses], axis=2),
        float(np.max([response.error_estimate for response in responses])),
        not sweep.failures and all(response.converged for response in responses),
        sound_speed,
    )


def hrtf(
    problem: Helmholtz,
    frequencies: Any,
    positions: Any,
    ears: Any,
    tol: float = 1e-2,
    *,
    out: Any = None,
    overwrite: bool = False,
    executor: Any = None,
    progress: bool = True,
    **options: Any,
) -> Hrtf:
    """The head-related transfer functions of `problem`'s body, for point sources at `positions` (M, 3).

    `ears` is (left, right): each a patch, or a point whose nearest triangle is taken. The head is centred on
    the origin, with x ahead, y to the left and z up. The other arguments are those of `sweep`. Frequencies
    that fail are left out, with a warning.
    """
    checked = options_of(tol, options)
    head, task = hearing(problem, positions, ears, checked)
    swept = sweep_job(Job(head, task, checked), frequencies, out, overwrite, executor, progress)
    return hrtf_of(swept, task, problem.sound_speed)
