"""The fields of sounding ears, kept so that HRTFs at new positions need no new solve.

By reciprocity, an ear's response to a source at x is the field at x when the ear itself sounds. That field is
a pair of layer potentials on the head, plus a monopole if the ear is a point.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import count, takewhile
from typing import Any

import numpy as np

from .._base.errors import BnmError
from .._base.wording import place
from ..formulation.regions import SURROUNDING, solid_angle_share
from ..formulation.representation import Representation
from ..mesh.geometry.measures import lengths
from ..mesh.mesh import trusted_mesh
from ..operators.green import green_function
from ..operators.potentials import Potential
from ..operators.space import Space, continuous_space, on_cells
from ..physics.sources import singular_points
from ..storage.archive import Archive


@dataclass(frozen=True, eq=False)
class EarFields:
    """The fields of the ears that sound on one mesh, at one frequency. Places count from `centre`.

    Attributes:
        k: The wavenumber around the head.
        accuracy: That of quadrature.
        centre: The head's centre, in the coordinates of the user's mesh.
        ears: (ears, 3) where each hears.
        monopoles: (ears, 3) the unit source of each ear, or NaN for an ear that is a patch.
        positions: (M, 3) those at which the values of the response were read.
        points: Those of the surface on which the fields were solved.
        cells: Its cells that touch the fluid around the head.
        signs: -1 for a cell whose normal points out of that fluid, and otherwise 1.
        closed: A mask of the cells that bound a volume.
        single: The density of the single layer: (points, ears) if it is continuous, and otherwise
            (cells, nodes, ears). It is (0, ears) if it is zero.
        double: The same for the double layer.
    """

    k: complex
    accuracy: float
    centre: np.ndarray
    ears: np.ndarray
    monopoles: np.ndarray
    positions: np.ndarray
    points: np.ndarray
    cells: np.ndarray
    signs: np.ndarray
    closed: np.ndarray
    single: np.ndarray
    double: np.ndarray

    def has_surface_of(self, other: "EarFields") -> bool:
        names = "points", "cells", "signs"
        return all(np.array_equal(getattr(self, name), getattr(other, name)) for name in names)

    def space(self) -> Space:
        return replace(
            continuous_space(trusted_mesh(self.points, self.cells)), signs=self.signs.astype(float)
        )

    def _at_nodes(self, density: np.ndarray) -> np.ndarray:
        if not len(density):
            return np.zeros((*self.cells.shape, len(self.ears)))
        return density[self.cells] if density.ndim == 2 else density

    def transfer_functions(self, positions: np.ndarray, space: Space) -> np.ndarray:
        """(M, ears) for sources at `positions` (M, 3). `space` is that of any fields on this surface."""
        green = green_function(3, self.k).value
        layers = self._at_nodes(self.single), self._at_nodes(self.double)
        values = Potential(space, *layers, self.k, self.accuracy).at(positions)
        for column, monopole in enumerate(self.monopoles):
            if np.isfinite(monopole).all():
                values[:, column] += green(lengths(positions - monopole))
        return values / green(lengths(positions))[:, None]

    def require_outside(self, positions: np.ndarray, space: Space) -> None:
        if self.closed.any():
            buried = solid_angle_share(on_cells(space, self.closed), True, positions) < 1
            if buried.any():
                raise BnmError(
                    f"The source at {place(positions[buried][0])} is inside the head or on it; give "
                    "positions around the head, in metres from its centre."
                )


def _compact(density: np.ndarray, space: Space) -> np.ndarray:
    """A density (cells, nodes, ears) in single precision, in the shortest of the forms of `EarFields`."""
    density = density.astype(np.complex64)
    if not density.any():
        return np.zeros((0, density.shape[2]), np.complex64)
    at_points = np.zeros((len(space.points), density.shape[2]), np.complex64)
    at_points[space.cells] = density
    return at_points if np.array_equal(at_points[space.cells], density) else density


def ear_fields(
    solved: Sequence[Representation], ears: np.ndarray, centre: np.ndarray, positions: np.ndarray
) -> EarFields:
    """Keep the `solved` field of each of the `ears` (ears, 3), which are in the coordinates of the mesh."""
    first = solved[0]
    space = first.partition.space_of(SURROUNDING)
    layers = zip(*(own.layers(SURROUNDING) for own in solved), strict=True)
    single, double = (_compact(np.stack(columns, axis=-1), space) for columns in layers)
    monopoles = [singular_points(own.sources, 3)[0] if own.sources else np.full(3, np.nan) for own in solved]

    def surface() -> tuple[np.ndarray, ...]:
        points = (space.points - centre).astype(np.float32)
        cells = space.cells.astype(np.min_scalar_type(len(points)))
        return points, cells, space.signs.astype(np.int8), first.closed[first.partition.cells_of(SURROUNDING)]

    points, cells, signs, closed = space.cached(("ear fields", *centre), surface)  # A band shares them.
    return EarFields(
        complex(first.k),
        float(first.accuracy),
        centre,
        ears - centre,
        np.array(monopoles) - centre,
        positions,
        points,
        cells,
        signs,
        closed,
        single,
        double,
    )


def transfer_functions(band: Iterable[Sequence[EarFields]], positions: np.ndarray) -> np.ndarray:
    """(M, ears, frequencies) at `positions` (M, 3). Each frequency has the fields of one mesh, or of two."""
    last: dict[int, tuple[EarFields, Space]] = {}  # A space caches the work that frequencies share.
    spectra = []
    for meshes in band:
        columns = []
        for number, fields in enumerate(meshes):
            if number not in last or not fields.has_surface_of(last[number][0]):
                last[number] = fields, fields.space()
                fields.require_outside(positions, last[number][1])
            columns.append(fields.transfer_functions(positions, last[number][1]))
        spectra.append(np.hstack(columns))
    return np.stack(spectra, axis=2)


def ear_arrays(meshes: Sequence[EarFields]) -> dict[str, Any]:
    """The entries that the fields add to the archive of a response."""
    return {
        f"fields{number}_{name}": value
        for number, fields in enumerate(meshes)
        for name, value in vars(fields).items()
    }


def _read_fields(archive: Archive, prefix: str) -> EarFields:
    ears = archive.array(prefix + "ears", "f", None, 3)
    points = archive.array(prefix + "points", "f", None, 3)
    cells = archive.indices(prefix + "cells", len(points), None, None)

    def density(name: str) -> np.ndarray:
        shape = archive.entry(prefix + name).shape
        rows = cells.shape if len(shape) == 3 else (0,) if shape[:1] == (0,) else (len(points),)
        return archive.array(prefix + name, "c", *rows, len(ears))

    return EarFields(
        archive.scalar(prefix + "k", "c"),
        archive.scalar(prefix + "accuracy"),
        archive.array(prefix + "centre", "f", 3),
        ears,
        archive.array(prefix + "monopoles", "f", len(ears), 3),
        archive.array(prefix + "positions", "f", None, 3),
        points,
        cells.astype(np.min_scalar_type(len(points))),
        archive.array(prefix + "signs", "i", len(cells)),
        archive.array(prefix + "closed", "b", len(cells)),
        density("single"),
        density("double"),
    )


def read_ear_fields(archive: Archive) -> tuple[EarFields, ...]:
    """The inverse of `ear_arrays`. It is empty for backscatter, and for the files of earlier releases."""
    prefixes = takewhile(lambda prefix: prefix + "k" in archive, (f"fields{number}_" for number in count()))
    return tuple(_read_fields(archive, prefix) for prefix in prefixes)
