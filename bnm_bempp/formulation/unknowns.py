"""Which coefficients of the field and of the flux are unknown.

The unknowns span a subspace of the surface's nodal spaces, which a sparse matrix describes. That matrix holds
the symmetry, the images in the plane of a half space, and the conditions at the rims of screens.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from ..mesh.geometry.topology import rim_points
from ..operators.space import Space, on_cells, touched
from .surface import Kind, Surface


@dataclass(frozen=True)
class UnknownBlock:
    """The unknowns of the field, or those of the flux.

    Attributes:
        space: The nodal space on the whole surface.
        chosen: A mask of its coefficients that are unknowns. Each also stands for its mirror images.
        spread: (space.size, all unknowns): the coefficients that each unknown sets. Its entries are 1, or -1
            across a soft plane.
    """

    space: Space
    chosen: np.ndarray
    spread: sparse.csr_array

    @cached_property
    def basis(self) -> Space:
        """The function of each unknown of the problem. Those of the other block are zero."""
        return self.space.combined(self.spread)

    def rows(self, cells: np.ndarray) -> sparse.csr_array:
        """The matrix that puts equations, tested with `space` on the masked `cells`, in the system's rows.

        Only the `chosen` functions are tested, and each counts once for each of its mirror images.
        """
        tested = np.flatnonzero(self.chosen & touched(self.space, cells))
        rows = self.spread.indices[self.spread.indptr[tested]]  # A chosen function is that of one unknown.
        copies = np.bincount(self.spread.indices, minlength=self.spread.shape[1])[rows]
        return sparse.csr_array((1.0 * copies, (rows, tested)), self.spread.shape[::-1])


@dataclass(frozen=True)
class Unknowns:
    """The unknowns of the field, then those of the flux, and then perhaps the constant at infinity."""

    field: UnknownBlock
    flux: UnknownBlock | None  # None if no flux is unknown.
    has_constant: bool  # Only a potential in the plane has one.

    @property
    def size(self) -> int:
        return self.field.spread.shape[1]

    @property
    def blocks(self) -> list[UnknownBlock]:
        """The blocks that have any unknowns."""
        return [block for block in (self.field, self.flux) if block is not None and block.chosen.any()]

    @property
    def counts(self) -> list[int]:
        """The number of unknowns in each of `blocks`."""
        return [int(block.chosen.sum()) for block in self.blocks]

    @property
    def areas(self) -> np.ndarray:
        """The area that each unknown stands for, with its mirror images."""
        return sum((block.basis.weights for block in self.blocks), np.zeros(self.size))

    @property
    def positions(self) -> np.ndarray:
        """Where each unknown lies: (size, d). The constant is put at the first point."""
        positions = [block.space.positions[block.chosen] for block in self.blocks]
        if self.has_constant:
            positions.append(self.field.space.points[:1])
        return np.vstack(positions)

    @property
    def of_constant(self) -> np.ndarray:
        """The unit vector of the constant."""
        return np.eye(1, self.size, self.size - 1)[0]

    def on(self, cells: np.ndarray) -> np.ndarray:
        """A mask of the unknowns whose functions are not zero on the masked `cells`."""
        mask = np.zeros(self.size, bool)
        for block in self.blocks:
            mask |= touched(block.basis, cells)
        return mask


def unknowns_of(surface: Surface, symmetric: bool, has_constant: bool, active: np.ndarray) -> Unknowns:
    """The unknowns on the masked `active` cells. If `symmetric`, the solution shares the mesh's symmetry."""
    free = [(surface.field_space, ~_known_field(surface))]
    if (cells := surface.has(Kind.VALUE, Kind.FLUID, Kind.THIN_VALUE)).any():
        free.append((surface.flux_space, touched(surface.flux_space, cells)))

    parts = []
    for space, is_free in free:
        original, factor = _originals(surface, space, symmetric)
        rows = np.flatnonzero(is_free & (factor != 0) & touched(space, active))
        chosen = np.zeros(space.size, bool)
        chosen[rows] = original[rows] == rows
        columns = (np.cumsum(chosen) - 1)[original[rows]]
        parts.append((space, chosen, factor[rows], rows, columns))

    size = sum(int(chosen.sum()) for _, chosen, *_ in parts) + has_constant
    blocks = []
    start = 0
    for space, chosen, entries, rows, columns in parts:
        spread = sparse.csr_array((entries, (rows, start + columns)), (space.size, size))
        blocks.append(UnknownBlock(space, chosen, spread))
        start += int(chosen.sum())
    return Unknowns(blocks[0], blocks[1] if len(blocks) > 1 else None, has_constant)


def _known_field(surface: Surface) -> np.ndarray:
    """A mask of the field's coefficients that are given, or are jumps that vanish, as at a rim."""
    space = surface.field_space
    known = touched(space, surface.has(Kind.VALUE, Kind.THIN_VALUE, Kind.BAFFLED))
    if surface.has(Kind.THIN_FLUX).any():
        known[rim_points(on_cells(space, surface.has(Kind.THIN_FLUX, Kind.THIN_VALUE)))] = True
    return known


def _originals(surface: Surface, space: Space, symmetric: bool) -> tuple[np.ndarray, np.ndarray]:
    """Each coefficient of `space` is a factor times an original one. Returns the originals and the factors.

    The planes of symmetry count only if the solution is `symmetric`. In a soft plane the factor is 0.
    """
    is_wet = ~surface.has(Kind.DRY)
    original_dofs = surface.mirrored(space.dofs) if symmetric else space.dofs[surface.plane_original]
    original = np.arange(space.size)
    original[space.dofs[is_wet]] = original_dofs[is_wet]
    is_odd = surface.parity < 0
    factor = 1.0 * touched(space, is_wet & ~is_odd) - touched(space, is_odd)

    back, front = rim_pairs(surface, space)
    tied = np.arange(space.size)
    tied[back] = front
    vanishes = np.zeros(space.size, bool)  # A coefficient that is tied to its own opposite is zero.
    vanishes[original[front]] = factor[back] != factor[front]
    return original[tied[original]], factor * ~vanishes[original]


def rim_pairs(surface: Surface, space: Space) -> tuple[np.ndarray, np.ndarray]:
    """The coefficients on the back and on the front, at the rim of a screen with a given field on both sides.

    No equation tells their fluxes apart, so each pair is one unknown.
    """
    twin = surface.twin
    has_value = surface.has(Kind.VALUE)
    backs = np.flatnonzero(has_value & has_value[twin] & (twin >= 0) & (twin < np.arange(len(twin))))
    on_rim = surface.dofs[backs] == surface.dofs[twin[backs]]
    back, first = np.unique(space.dofs[backs][on_rim], return_index=True)
    return back, space.dofs[twin[backs]][on_rim][first]
