"""bempp-cl's `Grid` and its P1 space, with the same arrays and numbering and no compiling."""

from collections.abc import Callable
from functools import partial, wraps
from inspect import unwrap
from types import FunctionType
from typing import Any

import numpy as np
from bempp_cl.api.space import scalar_spaces
from bempp_cl.api.space import space as space_module

from ..patching import Replacement

_GRID = "bempp_cl.api.grid.grid"
_EDGE_CORNERS = [[0, 1], [2, 0], [1, 2]]  # bempp-cl's order of a triangle's edges.


def _enumerate_edges(grid: Any) -> None:
    """Edges are numbered in the order in which the elements first meet them."""
    ends = np.sort(grid.elements.T[:, _EDGE_CORNERS].reshape(-1, 2), axis=1).astype(np.int64)
    keys = ends[:, 0] * grid.number_of_vertices + ends[:, 1]
    _, first, which = np.unique(keys, return_index=True, return_inverse=True)
    grid._edges = ends[np.sort(first)].astype(np.int32).T
    numbers = first.argsort().argsort()
    grid._element_edges = np.ascontiguousarray(numbers[which].reshape(-1, 3).T, np.int32)


def _shared_corners(elements: np.ndarray, first: np.ndarray, second: np.ndarray, count: int) -> np.ndarray:
    """The rows of an adjacency table, for pairs of elements with `count` vertices in common.

    They are the two elements, the common corners of the first, and those of the second, which rise.
    """
    same = elements.T[second][:, :, None] == elements.T[first][:, None, :]
    _, in_second, in_first = np.nonzero(same)
    corners = [local.reshape(-1, count).T for local in (in_first, in_second)]
    return np.ascontiguousarray(np.vstack([first, second, *corners]), np.int32)


class _DeferredData:
    """`Grid.data`. Its Numba containers take seconds to compile, so each is made when first asked for.

    It is set on the grid itself, and so outlasts `disable`.
    """

    def __init__(self, **makers: Callable[[], Any]) -> None:
        self._makers = makers
        self._made: dict[str, Any] = {}

    def __call__(self, precision: str = "double") -> Any:
        if precision not in self._makers:
            raise ValueError("precision must be one of 'single', 'double'")
        if precision not in self._made:
            self._made[precision] = self._makers[precision]()
        return self._made[precision]


def _with_deferred_data(original: Callable[..., None]) -> Callable[..., None]:
    # Only this copy of the constructor sees deferred classes: Numba's cache finds the real ones by name.
    plain: Any = unwrap(original)
    names = plain.__globals__
    deferred = {name: partial(partial, names[name]) for name in ("GridDataDouble", "GridDataFloat")}
    construct = FunctionType(plain.__code__, names | deferred, argdefs=plain.__defaults__)

    @wraps(original)
    def initialise(grid: Any, *arguments: Any, **keywords: Any) -> None:
        construct(grid, *arguments, **keywords)
        grid.data = _DeferredData(double=grid._grid_data_double, single=grid._grid_data_single)

    return initialise


def _p1_space(
    grid: Any,
    support_elements: Any = None,
    segments: Any = None,
    swapped_normals: Any = None,
    include_boundary_dofs: bool = False,
    truncate_at_segment_edge: bool = True,
) -> Any:
    """One unknown for each vertex that has a function, in the order of the vertices."""
    chosen, signs = space_module._process_segments(grid, support_elements, segments, swapped_normals)
    cells = grid.elements.T
    has_function = np.zeros(grid.number_of_vertices, bool)
    has_function[cells[chosen]] = True
    if not include_boundary_dofs:
        has_function[cells[~chosen]] = has_function[grid.vertex_on_boundary] = False
    active = np.ascontiguousarray(has_function[cells])
    if truncate_at_segment_edge:
        active[~chosen] = False
    dofs = np.where(active, (np.cumsum(has_function) - 1)[cells], 0)
    # A corner without a function has the multiplier 0, and the largest unknown of its element.
    dofs = np.where(active, dofs, dofs.max(axis=1, keepdims=True))
    settings = {
        "identifier": "p1_continuous",
        "shapeset": "p1_discontinuous",
        "order": 1,
        "codomain_dimension": 1,
        "is_localised": False,
        "support": active.any(axis=1),
        "local2global": np.ascontiguousarray(dofs, np.uint32),
        "local_multipliers": active.astype(float),
        "normal_multipliers": signs,
        "numba_surface_gradient": scalar_spaces._numba_p1_surface_gradient,
        "barycentric_representation": scalar_spaces.p1_barycentric_continuous_function_space,
    }
    builder = space_module.SpaceBuilder(grid)
    for name, value in settings.items():
        getattr(builder, f"set_{name}")(value)
    return builder.build()


REPLACEMENTS = [
    Replacement(
        _GRID, "Grid.__init__", _with_deferred_data, "self vertices elements domain_indices grid_id scatter"
    ),
    Replacement(_GRID, "Grid._enumerate_edges", lambda _: _enumerate_edges, "self"),
    Replacement(_GRID, "_find_vertex_adjacency", lambda _: partial(_shared_corners, count=1)),
    Replacement(_GRID, "_find_edge_adjacency", lambda _: partial(_shared_corners, count=2)),
    Replacement(
        scalar_spaces.__name__,
        "p1_continuous_function_space",
        lambda _: _p1_space,
        "grid support_elements segments swapped_normals include_boundary_dofs truncate_at_segment_edge",
    ),
]
