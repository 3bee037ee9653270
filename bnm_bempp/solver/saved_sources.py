"""The sources of a solution as named arrays. docs/format.md describes them."""

from collections.abc import Sequence
from functools import reduce
from typing import Any

import numpy as np

from .._base.errors import BnmError
from ..physics.planes import Planes
from ..physics.sources import (
    Image,
    PlaneWave,
    PointSource,
    Source,
    UnsavedField,
    original_of,
    probes_among,
)
from ..physics.transducers import Transducer, transducer
from ..storage.archive import Archive

_SAME_FIELD = 1e-6  # A function may round otherwise on another machine, by this share of its largest value.


def _mirrored_axes(source: Source, dim: int) -> np.ndarray:
    """1 for each axis along which `source` is an `Image` of its original, and otherwise 0."""
    if not isinstance(source, Image):
        return np.zeros(dim)
    return _mirrored_axes(source.source, dim) + np.eye(dim)[source.plane.axis]


def source_arrays(
    sources: Sequence[Source], points: np.ndarray, wavenumbers: Sequence[complex], prefix: str = ""
) -> dict[str, Any]:
    """A row for each source, or for each monopole of an array. `points` are those of the whole boundary."""
    dim = points.shape[1]
    kinds, sizes, shapes, fingerprints = [], [], [], []
    vectors = [np.empty((0, dim))]
    amplitudes = [np.empty(0, complex)]
    for source, k in zip(sources, wavenumbers, strict=True):
        if (waves := source.waves()) is not None:
            kind = "plane wave" if waves.is_plane else "point source"
            vectors.append(waves.vectors)
            amplitudes.append(waves.amplitudes)
        elif isinstance(source, Transducer):
            kind = "transducer"
            vectors.append(np.array([source.center]))
            amplitudes.append(np.array([source.amplitude]))
            shapes.append([*source.direction, source.radius, source.focal_length, source.hole_radius])
        else:
            kind = "function"
            vectors.append(_mirrored_axes(source, dim)[None])
            amplitudes.append(np.ones(1))
            own = original_of(source)
            is_unsaved = isinstance(own, UnsavedField)
            fingerprints.append(own.fingerprint if is_unsaved else own.field(probes_among(points), k))  # type: ignore[attr-defined]
        sizes.append(len(vectors[-1]))
        kinds.append(kind)
    arrays = {
        "kinds": np.repeat(np.array(kinds, str), np.array(sizes, np.int64)),
        "vectors": np.vstack(vectors),
        "amplitudes": np.concatenate(amplitudes),
        "sizes": np.array(sizes, np.int64),
        "shapes": np.array(shapes) if shapes else None,
        "fingerprints": np.array(fingerprints, complex) if fingerprints else None,
    }
    return {f"{prefix}source_{name}": array for name, array in arrays.items()}


def _function(fingerprint: np.ndarray, given: Sequence[Source], points: np.ndarray, k: complex) -> Source:
    """Which of the `given` sources has this `fingerprint`."""
    if not given:
        return UnsavedField(fingerprint)
    for source in given:
        if source.waves() is None and not isinstance(source, Transducer):
            misfit = abs(source.field(probes_among(points), k) - fingerprint).max()
            if misfit <= _SAME_FIELD * abs(fingerprint).max():
                return source
    raise BnmError(
        "The solution was solved for another IncidentField, with other values on the boundary; give the same "
        "functions as then, or leave incident out."
    )


def source_count(archive: Archive, prefix: str = "") -> int:
    """Before version 4, every row is a source."""
    name = f"{prefix}source_{'sizes' if f'{prefix}source_sizes' in archive else 'kinds'}"
    return len(archive.array(name, "iuU", None)) if name in archive else 0


def read_sources(
    archive: Archive,
    points: np.ndarray,
    wavenumbers: Sequence[complex],
    planes: Planes,
    given: Sequence[Source],
    prefix: str = "",
) -> tuple[Source, ...]:
    """The sources of `source_arrays`, each with its wavenumber. Functions are among those `given`."""
    dim = points.shape[1]
    name = f"{prefix}source_"
    kinds = archive.texts(name + "kinds")
    vectors = archive.array(name + "vectors", "f", len(kinds), dim)
    amplitudes = archive.array(name + "amplitudes", "c", len(kinds))
    sizes = np.ones(len(kinds), np.int64)
    if name + "sizes" in archive:
        sizes = archive.indices(name + "sizes", len(kinds) + 1, None, least=1)
    if sizes.sum() != len(kinds):
        raise ValueError(f"{name}sizes do not add up")

    def rows_of(kind: str, entry: str, types: str, width: int | None) -> list[np.ndarray]:
        return list(archive.array(name + entry, types, kinds.count(kind), width)) if kind in kinds else []

    shapes = rows_of("transducer", "shapes", "f", dim + 3)
    fingerprints = rows_of("function", "fingerprints", "c", None)
    sources: list[Source] = []
    for start, size, k in zip(np.cumsum(sizes) - sizes, sizes, wavenumbers, strict=True):
        vector, amplitude = vectors[start], amplitudes[start].item()
        if size > 1:
            sources.append(PointSource(vectors[start : start + size], amplitudes[start : start + size]))
        elif kinds[start] == "transducer":
            *direction, radius, focal_length, hole_radius = shapes.pop(0).tolist()
            sources.append(transducer(vector, direction, radius, focal_length, hole_radius, amplitude))
        elif kinds[start] == "function":
            original = _function(fingerprints.pop(0), given, points, k)
            sources.append(reduce(Image, [plane for plane in planes if vector[plane.axis]], original))
        else:
            sources.append(
                {"plane wave": PlaneWave, "point source": PointSource}[kinds[start]](vector, amplitude)
            )
    return tuple(sources)
