"""Stand-ins for the steps that bempp-cl compiles, or runs in slow loops, to make grids and spaces.

They give the same numbering as bempp-cl, and the same values to rounding.
"""

from collections.abc import Callable
from contextvars import ContextVar
from functools import partial, wraps
from inspect import unwrap
from types import FunctionType, SimpleNamespace
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from bempp_cl.api.grid import grid as grid_module
from bempp_cl.api.space import maxwell_spaces, scalar_dual_spaces, scalar_spaces
from bempp_cl.api.space import space as space_module
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ...operators.sampled.basis import EDGES, PIECES, edge_lengths
from .patching import Replacement

_GRID = grid_module.__name__
_SPACE_ARGUMENTS = (
    "grid support_elements segments swapped_normals include_boundary_dofs truncate_at_segment_edge"
)
_IN_PYTHON = ContextVar("in_python", default=False)  # Whether no compiled code will read `Grid.data`.
# For each grid still in use, the maps from BC functions to the barycentric grid. RBC has the same ones.
_BC_MAPS: WeakKeyDictionary[Any, dict[object, tuple[Any, ...]]] = WeakKeyDictionary()


def _enumerate_edges(grid: Any) -> None:
    """Edges are numbered in the order in which the elements first meet them."""
    ends = np.sort(grid.elements.T[:, EDGES].reshape(-1, 2), axis=1).astype(np.int64)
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

    def __init__(self, grid: Any, **makers: Callable[[], Any]) -> None:
        names = "vertices", "elements", "edges", "element_edges"
        self._plain = SimpleNamespace(**{name: getattr(grid, name) for name in names})
        self._makers = makers
        self._made: dict[str, Any] = {}

    def __call__(self, precision: str = "double") -> Any:
        if _IN_PYTHON.get():
            return self._plain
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
        grid.data = _DeferredData(grid, double=grid._grid_data_double, single=grid._grid_data_single)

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


def _in_python(original: Callable[..., Any]) -> Callable[..., Any]:
    """For a function that reads `Grid.data` without compiled code, once the other stand-ins are in place."""

    @wraps(original)
    def run(*arguments: Any, **keywords: Any) -> Any:
        token = _IN_PYTHON.set(True)
        try:
            return original(*arguments, **keywords)
        finally:
            _IN_PYTHON.reset(token)

    return run


def _interpreted(compiled: Any) -> Callable[..., Any]:
    """One loop over the elements takes less time in Python than Numba needs to load it."""
    return getattr(compiled, "py_func", compiled)


def _barycentric_map(coefficients: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The columns, rows and values of the `coefficients` (elements, shapes, pieces, shapes of a piece)."""
    element, shape, piece, own = np.indices(coefficients.shape, np.uint32).reshape(4, -1)
    return 3 * element + shape, 3 * (PIECES * element + piece) + own, coefficients.ravel()


def _p1_map(grid_data: Any, support_elements: np.ndarray, coeffs: Any) -> Any:
    return _barycentric_map(np.tile(coeffs, (len(support_elements), 1, 1, 1)))


def _rwg_map(grid_data: Any, support_elements: np.ndarray, local_coords: np.ndarray, coeffs: Any) -> Any:
    """`coeffs` are fluxes. `local_coords` go round the corners and middles, and end at the centre."""
    corners = grid_data.vertices.T[grid_data.elements.T[support_elements]]
    points = corners[:, :1] + local_coords.T @ (corners[:, 1:] - corners[:, :1])
    outer = edge_lengths(corners)
    lengths = np.hstack([np.linalg.norm(points[:, :6] - points[:, 6:], axis=2), outer])
    # Which of these lengths each shape of each piece is divided by.
    divisors = lengths[:, [[6, 0, 1], [2, 6, 1], [8, 2, 3], [4, 8, 3], [7, 4, 5], [0, 7, 5]]]
    return _barycentric_map(np.array(coeffs) * outer[:, :, None, None] / divisors[:, None])


def _closed_bc_map(grid: Any, fine: Any, coarse_space: Any) -> Any:
    """The coefficients of the BC functions on the barycentric grid `fine` of a closed and oriented `grid`.

    A function carries a unit flux from the dual cell round one end of an edge to that round the other, half
    of it on each side of the edge. The flux spreads evenly over the 2n pieces of each dual cell.
    """
    lengths = edge_lengths(fine.vertices.T[fine.elements.T])
    # Every piece has a vertex of `grid` as its corner 0. The next piece round that has its edge 1 as edge 0.
    with_first_edge = np.empty(fine.number_of_edges, np.int64)
    with_first_edge[fine.element_edges[0]] = np.arange(fine.number_of_elements)
    following = with_first_edge[fine.element_edges[1]]
    counts = np.bincount(fine.elements[0])

    rows, columns, values = [], [], []

    def add(dofs: np.ndarray, pieces: np.ndarray, shape: int, fluxes: Any) -> None:
        rows.append(3 * pieces + shape)
        columns.append(dofs)
        values.append(fluxes / lengths[pieces, shape])

    for sign in (-1, 1):
        elements, shapes = np.nonzero(coarse_space.local_multipliers == sign)
        dofs = coarse_space.local2global[elements, shapes]
        pieces = PIECES * elements + 2 * EDGES[shapes, 0]
        add(dofs, pieces, 2, -sign / 2)
        add(dofs, pieces + 1, 2, sign / 2)
        totals = counts[fine.elements[0, pieces]]
        for step in range(1, totals.max()):
            dofs, pieces, totals = (array[step < totals] for array in (dofs, pieces, totals))
            fluxes = sign * (totals / 2 - step) / totals
            add(dofs, pieces, 1, fluxes)
            pieces = following[pieces]
            add(dofs, pieces, 0, -fluxes)
    places = np.concatenate(rows), np.concatenate(columns)
    return sparse.csr_matrix((np.concatenate(values), places), (lengths.size, coarse_space.global_dof_count))


def _is_closed_and_oriented(grid: Any) -> bool:
    """Whether each edge is run along once in each direction, and each vertex has one ring of elements."""
    starts, ends = grid.elements.astype(np.int64)[EDGES.T]
    edges = grid.element_edges.ravel()
    if (np.bincount(edges) != 2).any() or np.bincount(edges, np.sign(ends - starts).ravel()).any():
        return False
    # The corner at the start of a side is next to that at the end of the same edge's other side.
    sides = np.argsort(edges, kind="stable").reshape(-1, 2)
    first, second = (np.arange(grid.elements.size).reshape(3, -1)[EDGES[:, end]].ravel() for end in (0, 1))
    places = first[sides].ravel(), second[sides[:, ::-1]].ravel()
    corners = sparse.csr_array((np.ones(len(edges)), places), (len(edges),) * 2)
    return bool(connected_components(corners)[0] == len(np.unique(grid.elements)))


def _bc_data(original: Callable[..., Any]) -> Callable[..., Any]:
    def compute(grid: Any, fine: Any, coarse_space: Any, truncate: bool, swapped_normals: Any) -> Any:
        if swapped_normals or not coarse_space.support.all() or not _is_closed_and_oriented(grid):
            return _in_python(original)(grid, fine, coarse_space, truncate, swapped_normals)
        count = fine.number_of_elements
        return (
            _closed_bc_map(grid, fine, coarse_space),
            np.ones(count, bool),
            coarse_space.normal_multipliers.repeat(PIECES),
            np.arange(3 * count, dtype=np.uint32).reshape(count, 3),
            np.ones((count, 3), np.uint32),
        )

    @wraps(original)
    def kept(
        grid: Any, bary_grid: Any, coarse_space: Any, truncate_at_segment_edge: bool, swapped_normals: Any
    ) -> Any:
        known = _BC_MAPS.setdefault(grid, {})
        key = coarse_space.hash, truncate_at_segment_edge
        if key not in known:
            known[key] = compute(grid, bary_grid, coarse_space, truncate_at_segment_edge, swapped_normals)
        return tuple(array.copy() for array in known[key])

    return kept


REPLACEMENTS = [
    Replacement(
        _GRID, "Grid.__init__", _with_deferred_data, "self vertices elements domain_indices grid_id scatter"
    ),
    Replacement(_GRID, "Grid._enumerate_edges", lambda _: _enumerate_edges, "self"),
    Replacement(_GRID, "_find_vertex_adjacency", lambda _: partial(_shared_corners, count=1)),
    Replacement(_GRID, "_find_edge_adjacency", lambda _: partial(_shared_corners, count=2)),
    Replacement(_GRID, "_create_barycentric_connectivity_array", _interpreted),
    Replacement(space_module.__name__, "FunctionSpace.barycentric_representation", _in_python, "self"),
    Replacement(scalar_spaces.__name__, "generate_p1_map", lambda _: _p1_map),
    *(
        Replacement(module.__name__, "p1_continuous_function_space", lambda _: _p1_space, _SPACE_ARGUMENTS)
        for module in (scalar_spaces, scalar_dual_spaces)
    ),
    Replacement(maxwell_spaces.__name__, "_compute_rwg0_space_data", _interpreted),
    Replacement(maxwell_spaces.__name__, "generate_rwg0_map", lambda _: _rwg_map),
    Replacement(
        maxwell_spaces.__name__, "_is_screen", lambda _: lambda grid: grid.edge_on_boundary.any(), "grid"
    ),
    Replacement(
        maxwell_spaces.__name__,
        "_compute_bc_space_data",
        _bc_data,
        "grid bary_grid coarse_space truncate_at_segment_edge swapped_normals",
    ),
]
