"""SOFA files (AES69) of free-field head-related responses. SOFA's time factor is exp(+i omega t)."""

from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from ..physics.directions import angles_of
from .files import atomically


def _write(path: Path, convention: str, positions: np.ndarray, ears: np.ndarray, **entries: Any) -> None:
    import sofar

    sofa = sofar.Sofa(convention)
    for name, value in entries.items():
        setattr(sofa, name, value)
    sofa.SourcePosition = np.column_stack([angles_of(positions), np.linalg.norm(positions, axis=1)])
    sofa.ReceiverPosition = ears
    sofa.GLOBAL_ApplicationName, sofa.GLOBAL_ApplicationVersion = "bnm_bempp", version("bnm-bempp")
    sofa.GLOBAL_Origin = "Boundary element simulation, by reciprocity"
    with atomically(path) as unfinished:
        sofar.write_sofa(str(unfinished), sofa)


def write_transfer_functions(
    path: Path, positions: np.ndarray, ears: np.ndarray, frequencies: np.ndarray, values: np.ndarray
) -> None:
    """`values` is (positions, 2 ears, frequencies), for exp(-i omega t). Lengths are in metres."""
    entries = {"N": frequencies, "Data_Real": values.real, "Data_Imag": -values.imag}
    _write(path, "SimpleFreeFieldHRTF", positions, ears, **entries)


def write_impulse_responses(
    path: Path, positions: np.ndarray, ears: np.ndarray, rate: float, responses: np.ndarray, comment: str
) -> None:
    """`responses` is (positions, 2 ears, samples), at `rate` samples a second."""
    entries = {"Data_IR": responses, "Data_SamplingRate": rate, "Data_Delay": np.zeros((1, 2))}
    _write(path, "SimpleFreeFieldHRIR", positions, ears, GLOBAL_Comment=comment, **entries)
