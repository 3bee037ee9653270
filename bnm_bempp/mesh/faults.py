"""What is wrong with a mesh and not safe to mend."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from .._base.wording import cell_noun, counted, place
from .geometry.lagrange import flat_cells
from .geometry.measures import area_vectors, lengths, span, tangled
from .geometry.topology import Sides, first_equal, members, touching_pairs
from .mend import without_area

# A shell is stray if its area, over that of the largest shell, is under the limit for its kind.
_SPECK = 1e-5  # Any shell: a three-hundredth of the body's length is too small to be meant.
_COARSE_SPECK, _FEW_TRIANGLES = 1e-3, 50  # A shell with too few triangles to have been modelled.
_STUCK_SPECK = 1e-2  # A shell that overlaps another, and so could not be solved anyway.


@dataclass(frozen=True, eq=False)
class Fault:
    """One defect of a mesh.

    Attributes:
        kind: A short name, such as "hole" or "self-intersection".
        message: What and where it is, in words.
        points: Points that mark it, (K, dim), in metres.
    """

    kind: str
    message: str
    points: np.ndarray

    def __str__(self) -> str:
        return self.message


def hole(points: np.ndarray, sides: Sides, rim: np.ndarray) -> Fault:
    """The fault of one chain of open sides."""
    marks = points[np.union1d(sides.start[rim], sides.end[rim])]
    if sides.dim == 2:
        return Fault("hole", f"an open end at {place(marks[0])}", marks)
    edges = counted(len(rim), "edge")
    return Fault("hole", f"a hole of {edges}, {span(marks):.3g} m across, at {place(marks[0])}", marks)


def _junctions(points: np.ndarray, sides: Sides) -> Iterator[Fault]:
    """Places where three or more cells share a side, other than where closed bodies only touch."""
    crowded = np.flatnonzero(sides.uses > 2)
    shared = np.unique(sides.first[crowded[~sides.closed[sides.shells[0][crowded // sides.dim]]]])
    for chain in members(sides.chains(shared)) if len(shared) else ():
        marks = points[np.union1d(sides.start[shared[chain]], sides.end[shared[chain]])]
        if sides.dim == 2:
            yield Fault(
                "non-manifold point", f"a junction of three or more segments at {place(marks[0])}", marks
            )
        else:
            edges = counted(len(chain), "non-manifold edge")
            yield Fault(
                "non-manifold edge", f"{edges} of three or more triangles at {place(marks[0])}", marks
            )


def _non_manifold_points(points: np.ndarray, sides: Sides) -> Iterator[Fault]:
    """Points where a whole fan of triangles meets another fan, other than where closed bodies only touch."""
    unpaired = sides.uses != 2
    ends = np.bincount(np.append(sides.start[unpaired], sides.end[unpaired]), minlength=len(sides.fans))
    pinched = np.flatnonzero((sides.fans > 1) & (2 * sides.fans > ends))
    for mark in points[np.intersect1d(pinched, sides.cells[~sides.closed[sides.shells[0]]])]:
        yield Fault("non-manifold point", f"surfaces that meet in one point at {place(mark)}", mark[None])


def _one_sided(points: np.ndarray, sides: Sides) -> Iterator[Fault]:
    """Shells that cannot be oriented, like a Möbius strip."""
    (a, b), (shell, against) = sides.pairs, sides.shells
    twisted = a[sides.opposed ^ against[a // 3] ^ against[b // 3]]
    for same in members(shell[twisted // 3]):
        marks = points[sides.start[twisted[same]]]
        yield Fault("one-sided surface", f"a surface that cannot be oriented at {place(marks[0])}", marks)


def _intersections(points: np.ndarray, sides: Sides, pairs: np.ndarray) -> Iterator[Fault]:
    """One fault for each pair of shells among the `pairs` of touching cells."""
    shells = np.sort(sides.shells[0][pairs], axis=1)
    for same in members(shells[:, 0] * len(sides.closed) + shells[:, 1]):
        cells = sides.cells[np.unique(pairs[same])]
        smallest_first = np.argsort(lengths(area_vectors(points, cells)))
        marks = points[cells[smallest_first]].mean(axis=1)
        (one, other) = shells[same[0]]
        where = f"{counted(len(cells), cell_noun(sides.dim))}, at {place(marks[0])}"
        if one == other:
            yield Fault("self-intersection", f"a self-intersection of {where}", marks)
        else:
            yield Fault("overlap", f"an overlap of parts {one} and {other} in {where}", marks)


def _walls(sides: Sides) -> np.ndarray:
    """The shells that end only at junctions, and so are part of a larger surface, however small they are."""
    shared = np.flatnonzero(sides.uses > 2)
    shell = sides.shells[0][shared // sides.dim]
    first = first_equal(np.column_stack([sides.first[shared], shell]))
    return np.setdiff1d(shell[np.bincount(first)[first] == 1], sides.shells[0][sides.rim // sides.dim])


def stray_shells(
    points: np.ndarray, sides: Sides, touching: np.ndarray, patches: Mapping[str, np.ndarray], pieces: int
) -> np.ndarray:
    """Which shells look like debris, given the pairs of cells that are `touching`.

    Beside the largest shell they are minute, or tiny and barely meshed, or small and stuck in another shell.
    A shell in a patch of its own is meant to be there. Each cell of the `patches` is `pieces` flat ones.
    """
    shell = sides.shells[0]
    if len(sides.closed) == 1 or sides.dim == 2:
        return np.zeros(len(sides.closed), bool)
    areas, counts = np.bincount(shell, lengths(area_vectors(points, sides.cells))), np.bincount(shell)
    limit = np.where(counts < _FEW_TRIANGLES, _COARSE_SPECK, _SPECK)
    shells_met = shell[touching]
    limit[shells_met[shells_met[:, 0] != shells_met[:, 1]]] = _STUCK_SPECK
    stray = areas < limit * areas.max()
    stray[_walls(sides)] = False
    for cells in patches.values():
        covered = shell[cells * pieces]
        if areas.argmax() not in covered:
            stray[covered] = False
    return stray


def find_faults(
    points: np.ndarray, cells: np.ndarray, patches: Mapping[str, np.ndarray], from_cad: bool
) -> tuple[Fault, ...]:
    """Every fault of a mesh. Curved cells are examined through their flat pieces. CAD has no stray shells."""
    sides = Sides(flat_cells(cells, points.shape[1]))
    rim = sides.rim
    faults = [hole(points, sides, rim[chain]) for chain in members(sides.chains(rim))]
    faults += _junctions(points, sides)
    collapsed = np.zeros(len(sides.cells), bool)
    if sides.dim == 3:
        faults += [*_non_manifold_points(points, sides), *_one_sided(points, sides)]
        collapsed = without_area(points, sides.cells)
    for kind, what, faulty in (
        ("zero area", "without area", sides.cells[collapsed]),
        ("tangled", "curved so far as to turn inside out", cells[tangled(points, cells)]),
    ):
        if len(faulty):
            marks = points[faulty].mean(axis=1)
            message = f"{counted(len(faulty), cell_noun(sides.dim))} {what} at {place(marks[0])}"
            faults.append(Fault(kind, message, marks))
    with_area = np.flatnonzero(~collapsed)
    pairs = with_area[touching_pairs(points, sides.cells[with_area])]
    faults += _intersections(points, sides, pairs)
    if from_cad:
        return tuple(faults)
    is_stray = stray_shells(points, sides, pairs, patches, len(sides.cells) // len(cells))
    strays = np.flatnonzero(is_stray[sides.shells[0]])
    for same in members(sides.shells[0][strays]):
        marks = points[np.unique(sides.cells[strays[same]])]
        message = f"a stray shell of {counted(len(same), 'triangle')}, {span(marks):.3g} m across"
        faults.append(Fault("stray shell", f"{message}, at {place(marks[0])}", marks))
    return tuple(faults)
