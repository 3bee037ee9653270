"""One attempt at new triangles: the calls to MMG, in a child process, and the fitting of their result."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..geometry.measures import area_vectors, lengths, quality, side_lengths, unit
from ..geometry.topology import Sides, edge_codes
from .distance import nearest, nearest_alike
from .surface import Faces, Surface, Template, shell_measures

_GRADATION = 1.8  # The largest ratio of neighbouring edges.
_STRETCH = 1.05  # MMG's edges fall short of the size that it is given, by this factor.
_DEVIATION = 0.1  # Over the size. MMG keeps each of its steps within this, but the steps add up.
_LOOSE_DEVIATION = 0.15  # The same, on a face that has been refined in places.
_EVEN = 1.3  # The sizes on a face are even if their mean is less than this times the least.


_MOST_PASSES = 8  # One flip may clear the way for another; this bounds the work.
_LEAST_GAIN = 1e-3  # Of quality, so that rounding flips nothing back and forth.


_GAUSS = (np.ones((3, 3)) + 3 * np.eye(3)) / 6  # Barycentric points whose mean is exact for a parabola.
_LEAST_FREEDOM = 0.5  # The cosine of 60°. A point that can only move more across its normal than this stays.
_CLOSE = 0.03  # Points stay this near to the old surface, over the largest size...
_SPARE_VOLUME = 0.002  # ...unless that would cost more than this share of the volume.
_SAME_PLANE = 1e-6  # Normals that differ by less than the root of this, in radians, hold a point as one does.


def _sizes_by_face(surface: Surface, sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The least and the mean of the `sizes` (N,) on each face."""
    at_cells = sizes[surface.cells]
    least = np.full(surface.face.max() + 1, np.inf)
    np.minimum.at(least, surface.face, at_cells.min(axis=1))
    return least, np.bincount(surface.face, at_cells.mean(axis=1)) / np.bincount(surface.face)


def _one_pass(surface: Surface, sizes: np.ndarray, deviations: np.ndarray, flat: np.ndarray) -> Surface:
    """One run of MMG. Each face keeps to its deviation. Those that are `flat`, maybe many, share one."""
    from mmgpy import MmgMeshS

    centre, extent = surface.points.mean(axis=0), np.ptp(surface.points, axis=0).max()
    sizes = _STRETCH * sizes / extent
    mesh = MmgMeshS()
    mesh.set_mesh_size(vertices=len(surface.points), triangles=len(surface.cells), edges=len(surface.edges))
    mesh.set_vertices((surface.points - centre) / extent)
    # MMG's references start at 1.
    mesh.set_triangles(surface.cells.astype(np.int32), surface.face + 1)
    if len(surface.edges):
        mesh.set_edges(surface.edges.astype(np.int32), surface.line + 1)
        mesh.set_ridge_edges(np.arange(len(surface.edges), dtype=np.int32))
    mesh.set_corners(surface.corners.astype(np.int32))
    mesh.set_required_vertices(surface.corners.astype(np.int32))
    mesh.set_field("metric", sizes[:, None])
    least = _sizes_by_face(surface, sizes)[0]
    most = 2 * sizes.max()
    guards: list[Any] = [
        {"type": "triangle", "ref": i + 1, "hmin": least[i], "hmax": most, "hausd": deviations[i] / extent}
        for i in np.flatnonzero(~flat).tolist()
    ]
    shared = (deviations[flat] if flat.any() else deviations).max() / extent
    if guards:
        mesh.set_local_parameters(guards)
    mesh.remesh(hmin=sizes.min(), hmax=most, hausd=shared, hgrad=_GRADATION, angle=0, verbose=-1)
    points = np.array(mesh.get_vertices()) * extent + centre
    cells, face = (array.astype(np.int64) for array in mesh.get_triangles_with_refs())
    edges, line = (array.astype(np.int64) for array in mesh.get_edges_with_refs())
    corners = np.flatnonzero([mesh.get_vertex_flags(i)[0] for i in range(len(points))])
    return Surface(points, cells, face - 1, edges[line > 0], line[line > 0] - 1, corners)


def _projected(new: Surface, old: Surface) -> Surface:
    """`new` with each point on its own line or face of `old`. MMG leaves them on a surface that bulges."""
    points, face, line = new.points.copy(), *np.full((2, len(new.points)), -1)
    face[new.cells], line[new.edges] = new.face[:, None], new.line[:, None]
    inner = (face >= 0) & (line < 0)
    on_line = line >= 0
    points[inner] = nearest_alike(old.points, old.cells, old.face, points[inner], face[inner])[0]
    if on_line.any():
        points[on_line] = nearest_alike(old.points, old.edges, old.line, points[on_line], line[on_line])[0]
        # A point that would move further than its edges are long has been given another line's number.
        reach = np.zeros(len(points))
        np.maximum.at(reach, new.cells, side_lengths(new.points, new.cells).max(axis=1)[:, None])
        astray = on_line & (lengths(points - new.points) > reach)
        points[astray] = nearest(old.points, old.edges, new.points[astray])[0]
    return replace(new, points=points)


def _carried_over(sizes: np.ndarray, old: Surface, new: Surface) -> np.ndarray:
    """The `sizes` at the points of `old`, at those of `new`: weighted by the inverse distances to three."""
    face = np.full(len(new.points), new.face[0])
    face[new.cells] = new.face[:, None]
    near = old.cells[nearest_alike(old.points, old.cells, old.face, new.points, face)[1]]
    weights = 1 / (np.linalg.norm(old.points[near] - new.points[:, None], axis=2) + 1e-9 * sizes.min())
    return np.average(sizes[near], axis=1, weights=weights)


def remesh_surface(old: Surface, sizes: np.ndarray, asked: np.ndarray, faces: Faces) -> Surface:
    """Triangles of `sizes` (N,) with their points on `old`.

    `asked` (N,) are the sizes before any were reduced for the shape's sake.
    """
    (least, mean) = _sizes_by_face(old, sizes)
    flat = faces.flat
    new = _projected(_one_pass(old, sizes, _DEVIATION * mean, flat), old)
    # One pass over long thin triangles leaves some of them, and misses the size. Given a deviation, MMG also
    # refines a face wherever it is curved, down to its least size. That would undo a grading, and spread a
    # size that one spot needs.
    least_asked, mean_asked = _sizes_by_face(old, asked)
    deviations = np.where(mean < _EVEN * least, _DEVIATION * mean, _LOOSE_DEVIATION * mean_asked)
    uneven = (mean_asked >= _EVEN * least_asked) | (faces.narrow & (mean >= _EVEN * least))
    deviations[~flat & uneven] = 2 * asked.max()  # So large as to bind nothing.
    try:
        return _projected(_one_pass(new, _carried_over(sizes, old, new), deviations, flat), old)
    except RuntimeError:  # MMG refuses a broken first pass. Its review will say where it must be finer.
        return new


def plane_normals(surface: Surface) -> np.ndarray:
    """The mean normal (M, 3) of each cell's face."""
    total = np.zeros((surface.face.max() + 1, 3))
    np.add.at(total, surface.face, area_vectors(surface.points, surface.cells))
    return unit(total)[surface.face]


def _worse(points: np.ndarray, one: np.ndarray, other: np.ndarray, normals: np.ndarray) -> np.ndarray:
    """The lower quality in each pair of triangles. One that faces against `normals` has a negative one."""
    first, second = (
        quality(points, cells) * np.sign((area_vectors(points, cells) * normals).sum(axis=1))
        for cells in (one, other)
    )
    return np.minimum(first, second)


def flipped(surface: Surface, flat: np.ndarray) -> Surface:
    """The same surface, with better triangles in those of its faces that are `flat`."""
    points = surface.points
    cells = surface.cells.copy()
    normals = plane_normals(surface)
    for _ in range(_MOST_PASSES):
        sides = Sides(cells)
        codes = edge_codes(np.column_stack([sides.start, sides.end]))
        (a, b) = sides.pairs
        free = flat[surface.face[a // 3]] & ~np.isin(codes[a], edge_codes(surface.edges))
        a, b = a[free], b[free]
        start, end = sides.start[a], sides.end[a]
        left, right = (cells[side // 3, (side + 2) % 3] for side in (a, b))
        new = np.column_stack([start, right, left]), np.column_stack([end, left, right])
        up = normals[a // 3]
        gain = _worse(points, *new, up) - _worse(points, cells[a // 3], cells[b // 3], up)
        wanted = np.flatnonzero((gain > _LEAST_GAIN) & ~np.isin(edge_codes(new[0][:, 1:]), codes))
        if not len(wanted):
            break
        busy = np.zeros(len(points), bool)
        for i in wanted[np.argsort(-gain[wanted])].tolist():
            if not busy[corners := [start[i], end[i], left[i], right[i]]].any():
                busy[corners] = True
                cells[a[i] // 3], cells[b[i] // 3] = new[0][i], new[1][i]
    return replace(surface, cells=cells)


def _at_points(surface: Surface, values: np.ndarray) -> np.ndarray:
    """The sum of the `values` (M, ...) of the cells round each point."""
    total = np.zeros((len(surface.points), *values.shape[1:]))
    np.add.at(total, surface.cells, values[:, None])
    return total


def _directions(new: Surface, flat: np.ndarray) -> np.ndarray:
    """For each point, a step that lifts the curved faces round it by 1 and stays in the flat ones; or 0."""
    vectors = area_vectors(new.points, new.cells)
    in_plane = flat[new.face, None]
    normals = plane_normals(new) * in_plane
    values, axes = np.linalg.eigh(_at_points(new, normals[:, :, None] * normals[:, None]))
    outward = unit(_at_points(new, vectors * ~in_plane))
    steps = np.einsum("nij,nj->ni", axes, np.einsum("nij,ni->nj", axes, outward) * (values < _SAME_PLANE))
    freedom = lengths(steps)
    sides = Sides(new.cells)
    freedom[freedom < _LEAST_FREEDOM] = np.inf
    freedom[new.corners] = freedom[sides.start[sides.rim]] = np.inf
    return steps / freedom[:, None] ** 2


def fitted(new: Surface, template: Template) -> Surface:
    """`new`, whose points lie on the old surface, with triangles that lie as much outside that as inside.

    Chords cut inside a convex body, so its points move out by the mean gap round them.
    """
    old, faces = template.surface, template.faces
    curved = ~faces.flat[new.face]
    vectors = area_vectors(new.points, new.cells)
    if not curved.any():
        return new
    samples = (_GAUSS @ new.points[new.cells[curved]]).reshape(-1, 3)
    found = nearest_alike(old.points, old.cells, old.face, samples, new.face[curved].repeat(3))[0]
    between = np.zeros(len(new.cells))  # The volume between each triangle and `old`.
    between[curved] = ((found - samples).reshape(-1, 3, 3).mean(axis=1) * vectors[curved]).sum(axis=1)
    gaps = _at_points(new, between) / np.maximum(_at_points(new, lengths(vectors) * curved), 1e-300)
    directions = _directions(new, faces.flat)

    # Some points cannot move, so the others make up the volume, each by at most its own gap again.
    owner = np.zeros(len(new.points), np.int64)
    owner[new.cells] = faces.shell[new.face, None]
    rates = (_at_points(new, vectors) * directions).sum(axis=1) / 3
    volumes = shell_measures(old, template)[1]
    lost = volumes - shell_measures(new, template)[1]

    def gained(steps: np.ndarray) -> np.ndarray:
        return np.bincount(owner, rates * steps, len(lost))

    more = np.nan_to_num((lost - gained(gaps)) / np.maximum(gained(np.abs(gaps)), 1e-300)).clip(-1, 1)
    steps = gaps + more[owner] * np.abs(gaps)
    close = steps.clip(-_CLOSE * template.asked.max(), _CLOSE * template.asked.max())
    steps = np.where((np.abs(lost - gained(close)) < _SPARE_VOLUME * np.abs(volumes))[owner], close, steps)
    return replace(new, points=new.points + steps[:, None] * directions)
