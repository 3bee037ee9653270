"""The picture of `bnm check` for numbered faces: two opposite views, each with the numbers that it shows."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from .._base.files import atomically
from ..mesh.geometry.measures import area_vectors, diameter, lengths, unit
from ..mesh.mesh import Mesh
from ..viewing.frames.frame import Frame, Mark, Pose
from ..viewing.frames.of_mesh import mesh_frame
from ..viewing.window.renderer import Renderer

_PIXELS = (1000, 900)  # Of each view.
_MOST_MARKED = 100  # The largest faces. More numbers would cover one another.
_TRIED_CELLS = 24  # Of each face, in the search for one that can be seen.
_CAMERA_DISTANCE = 2.3  # In diagonals from the centre, about where the scene puts its camera.
_GRAZING = 0.08  # The cosine under which a cell is seen too nearly edge-on to carry a number.
_APART = 0.06  # Of the diagonal: numbers keep this far from one another where their faces allow it.


def numbered_faces(mesh: Mesh) -> list[str]:
    """The patches that have only a number."""
    return [name for name in mesh.patches if name.isdecimal()]


def _is_hidden(point: np.ndarray, camera: np.ndarray, corners: np.ndarray) -> bool:
    """Whether any of the triangles `corners` (M, 3, 3) lies between `point` and `camera`."""
    a, b, c = np.moveaxis(corners - point, 1, 0)
    spans = np.stack([np.cross(b, c), np.cross(c, a), np.cross(a, b)])
    weights = spans @ (camera - point)
    volumes = np.einsum("md,md->m", a, spans[0])
    is_own = abs(volumes) <= 1e-9 * abs(weights.sum(axis=0))
    return bool(((weights * volumes > 0).all(axis=0) & ~is_own).any())


def face_marks(mesh: Mesh, eye: np.ndarray) -> list[Mark]:
    """A number on each face that can be seen from the direction `eye`, as near its middle as can be."""
    corners = mesh.points[mesh.cells[:, :3]]
    centres = corners.mean(axis=1)
    vectors = area_vectors(mesh.points, mesh.cells)
    across = diameter(mesh.points)
    camera = (mesh.points.min(axis=0) + mesh.points.max(axis=0)) / 2 + _CAMERA_DISTANCE * across * eye
    facing = abs((unit(vectors) * unit(camera - centres)).sum(axis=1)) > _GRAZING
    areas = lengths(vectors)
    marks: list[Mark] = []
    by_area = sorted(numbered_faces(mesh), key=lambda name: areas[mesh.patches[name]].sum())
    for name in by_area[-_MOST_MARKED:]:
        cells = mesh.patches[name]
        middle = np.average(centres[cells], axis=0, weights=areas[cells])
        cells = cells[facing[cells]]
        cost = lengths(centres[cells] - middle)
        for mark in marks:
            cost += across * (lengths(np.cross(centres[cells] - mark.points[0], eye)) < _APART * across)
        tried = cells[np.argsort(cost)][:: len(cells) // _TRIED_CELLS + 1]
        seen = next((cell for cell in tried if not _is_hidden(centres[cell], camera, corners)), None)
        if seen is not None:
            marks.append(Mark(name, centres[[seen]]))
    return marks


def _seen_from(frame: Frame, mesh: Mesh, pose: Pose) -> np.ndarray:
    with Renderer() as renderer:
        marked = replace(frame, pose=pose, marks=frame.marks + face_marks(mesh, pose.eye))
        return renderer.render(marked, _PIXELS, [0.0])[0]


def save_face_picture(mesh: Mesh, path: Path) -> None:
    """Draw a surface with numbered faces, in place of any PNG file at `path`."""
    from PIL import Image

    frame = mesh_frame(mesh)
    eye, up = frame.pose
    behind = replace(frame, title="From the other side", caption="", legend=[])
    views = [_seen_from(frame, mesh, frame.pose), _seen_from(behind, mesh, Pose(-eye, up))]
    with atomically(path) as unfinished:
        Image.fromarray(np.hstack(views)).save(unfinished, "PNG", compress_level=3)
