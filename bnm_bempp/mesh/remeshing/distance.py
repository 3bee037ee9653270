"""The nearest points on triangles or segments, by VTK's cell locator, and the distance between surfaces."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from vtkmodules.util.numpy_support import numpy_to_vtk, numpy_to_vtkIdTypeArray
from vtkmodules.vtkCommonCore import reference, vtkPoints
from vtkmodules.vtkCommonDataModel import vtkCellArray, vtkCellLocator, vtkGenericCell, vtkPolyData

from ..geometry import lagrange
from ..geometry.measures import diameter, lengths
from ..geometry.topology import Sides, members
from .surface import Surface

_MUCH_FINER = 4  # A surface with this many times the cells of the other is sampled well by its points.
_SEARCHED_CELLS = 100  # Round the farthest samples, this many cells are searched closely...
_SEARCH_STEPS = 8  # ...with this many steps along each side.


def nearest(points: np.ndarray, cells: np.ndarray, queries: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The point (Q, 3) on `cells` (M, 3) or (M, 2) that is nearest to each query, and its cell (Q,)."""
    used, corners = np.unique(cells.ravel(), return_inverse=True)
    # VTK has absolute tolerances. A power of two scales without rounding.
    scale = 2.0 ** -np.round(np.log2(diameter(points[used])))
    nodes = vtkPoints()
    connectivity = vtkCellArray()
    data = vtkPolyData()
    nodes.SetData(numpy_to_vtk(points[used] * scale, deep=True))
    offsets = np.arange(0, cells.size + 1, cells.shape[1])
    connectivity.SetData(
        *(numpy_to_vtkIdTypeArray(a.astype(np.int64), deep=True) for a in (offsets, corners))
    )
    data.SetPoints(nodes)
    (data.SetPolys if cells.shape[1] == 3 else data.SetLines)(connectivity)
    locator: Any = vtkCellLocator()  # Its annotations lack the references through which it answers.
    locator.SetDataSet(data)
    locator.BuildLocator()
    found, owners = np.empty((len(queries), 3)), np.empty(len(queries), np.int64)
    cell: Any = reference(0)
    point = [0.0] * 3
    scratch = vtkGenericCell()
    part = reference(0)
    squared = reference(0.0)
    for i, query in enumerate((queries * scale).tolist()):
        locator.FindClosestPoint(query, point, scratch, cell, part, squared)
        found[i] = point
        owners[i] = cell.get()
    return found / scale, owners


def nearest_alike(
    points: np.ndarray, cells: np.ndarray, labels: np.ndarray, queries: np.ndarray, wanted: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """As `nearest`, among the cells whose label is the one `wanted`: never on the far side of a thin wall."""
    found, owners = nearest(points, cells, queries)
    astray = np.flatnonzero((labels[owners] != wanted) & np.isin(wanted, labels))
    for same in members(wanted[astray]):
        own = np.flatnonzero(labels == wanted[astray[same[0]]])
        again = astray[same]
        found[again], among = nearest(points, cells[own], queries[again])
        owners[again] = own[among]
    return found, owners


@dataclass(frozen=True)
class Gaps:
    """Distances (K,) between two surfaces, each from one of the `old` cells to one of the `new` ones."""

    distance: np.ndarray
    old: np.ndarray
    new: np.ndarray


def _one_way(source: Surface, target: Surface) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Distances from samples of `source` to `target`, with the cell of each that they join."""
    sides, corners = Sides(source.cells), source.points[source.cells]
    at_point = np.unique(sides.start, return_index=True)[1]
    samples = [source.points[sides.start[at_point]]]
    own = [at_point // 3]
    if len(source.cells) < _MUCH_FINER * len(target.cells):
        at_edge = np.unique(sides.first)
        samples += [(source.points[sides.start[at_edge]] + source.points[sides.end[at_edge]]) / 2]
        samples += [corners.mean(axis=1)]
        own += [at_edge // 3, np.arange(len(corners))]
    queries = np.vstack(samples)
    owners = np.concatenate(own)
    found, other = nearest(target.points, target.cells, queries)
    distance = lengths(found - queries)

    worst = np.zeros(len(corners))
    np.maximum.at(worst, owners, distance)
    cells = np.argsort(worst)[-_SEARCHED_CELLS:]
    weights = lagrange.lattice(2, _SEARCH_STEPS) / _SEARCH_STEPS
    queries = (weights @ corners[cells]).reshape(-1, 3)
    found, beside = nearest(target.points, target.cells, queries)
    return (
        np.append(distance, lengths(found - queries)),
        np.append(owners, cells.repeat(len(weights))),
        np.append(other, beside),
    )


def gaps_between(old: Surface, new: Surface) -> Gaps:
    """Distances both ways, so that a bulge counts and a lost detail too. Their largest is Hausdorff's."""
    (out, old_cells, new_near), (back, new_cells, old_near) = _one_way(old, new), _one_way(new, old)
    return Gaps(np.append(out, back), np.append(old_cells, old_near), np.append(new_near, new_cells))
