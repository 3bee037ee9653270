"""Incident fields."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.arguments import finite_number, one_point, unit_rows
from .._base.errors import BnmError


@dataclass(frozen=True)
class PlaneWave:
    """`amplitude` exp(ik d . x), travelling along `direction`, which may have any length."""

    direction: Sequence[float]
    amplitude: complex = 1.0

    def __post_init__(self) -> None:
        given = one_point(self.direction, "The plane wave's direction")
        if not any(given):
            raise BnmError("The plane wave's direction is zero; give a vector such as (0, 0, 1).")
        if abs(np.linalg.norm(given) - 1) > 1e-15:
            given = tuple(unit_rows(given, len(given))[0].tolist())
        object.__setattr__(self, "direction", given)
        finite_number(self.amplitude, "The plane wave's amplitude")


@dataclass(frozen=True)
class PointSource:
    """`amplitude` times the Green's function about `position`: exp(ikr) / (4 pi r), or (i/4) H0(kr) in 2D."""

    position: Sequence[float]
    amplitude: complex = 1.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "position", one_point(self.position, "The point source's position"))
        finite_number(self.amplitude, "The point source's amplitude")


Source = PlaneWave | PointSource


def vector_of(source: Source) -> np.ndarray:
    """Its direction or its position."""
    return np.array(source.direction if isinstance(source, PlaneWave) else source.position)


def as_sources(incident: Any, dim: int) -> tuple[Source, ...]:
    """None, one source or several, as a tuple."""
    sources = (
        () if incident is None else tuple(incident) if isinstance(incident, list | tuple) else (incident,)
    )
    for source in sources:
        if not isinstance(source, Source):
            raise BnmError(
                f"incident holds {source!r}; give a PlaneWave, a PointSource, a list of them, or None."
            )
        if len(vector_of(source)) != dim:
            raise BnmError(f"{source!r} does not fit a {dim}D mesh; give {dim} coordinates.")
    return sources


def incident_field(sources: Sequence[Source], points: np.ndarray, k: complex) -> np.ndarray:
    """The sum of the sources' fields at `points` (..., d)."""
    total = np.zeros(points.shape[:-1], complex)
    for source in sources:
        if isinstance(source, PlaneWave):
            total += source.amplitude * np.exp(1j * k * (points @ vector_of(source)))
            continue
        r = np.linalg.norm(points - vector_of(source), axis=-1)
        with np.errstate(divide="ignore", invalid="ignore"):
            if points.shape[-1] == 3:
                total += source.amplitude * np.exp(1j * k * r) / (4 * np.pi * r)
            else:
                from ..operators.planar.matrices import green

                total += source.amplitude * green(r, complex(k))[0]
    return total
