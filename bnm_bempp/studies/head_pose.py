"""The pose of a scanned head: finding the ears of an aligned one, and aligning any other by landmarks.

An aligned head has the y axis through its ear canals, with y to the left, x ahead and z up (AES69).
Lengths in the constants are in widths, a width being the distance between the ears: about 14 cm.
"""

from typing import NamedTuple

import numpy as np
from scipy.spatial import ConvexHull

from .._base.errors import BnmError, argument
from .._base.wording import place
from ..formulation.boundary_data import point_load
from ..mesh.geometry.lagrange import flat_cells
from ..mesh.geometry.measures import areas_and_volumes, diameter, lengths, unit
from ..mesh.geometry.motion import Motion
from ..mesh.mesh import Mesh, placed
from ..mesh.patches import patch_cells

_LARGEST_BODY = 3.0  # In metres. A head in centimetres or inches that is read as metres is larger.
_OFF_SURFACE = 0.15  # The greatest distance of a landmark from the surface.
_NOSE_AHEAD = 0.25  # The least distance of the nose from the line between the ears.
_LOPSIDED = 0.15  # The most by which one ear of an aligned head is farther from the origin than the other.
_MOST_TILT = 10.0  # In degrees, between the y axis and the line between the ears of an aligned head.
_CONVEX = 0.997  # A head that fills this share of its convex hull has no pinnae.

# An ear canal lies in the hollow of the concha: within this radius, the surface rises by this height in all
# sectors round it but one, which is left for the notch above the lobe.
_CONCHA_RADIUS = 0.18
_CONCHA_DEPTH = 0.015
_SECTORS = 8
# The outermost part of a pinna is its helix, behind and above the canal. On two scans it lies 125 and 160
# degrees from ahead. A head that is upside down, backwards or on its back is further off than the slack.
_PINNA_RADIUS = 0.33
_OUTERMOST = 0.7  # The share of the pinna's height above which it counts as the helix.
_HELIX_DEGREES = 140.0
_HELIX_SLACK = 55.0

_LANDMARKS = f"{argument('left_ear')}, {argument('right_ear')} and {argument('nose')}"


class Head(NamedTuple):
    """An aligned mesh, and its `ears` as `hrtf` takes them: each a point or a patch.

    `landmarks` (3, 3) are the left ear, the right ear and the nose on that mesh.
    """

    mesh: Mesh
    ears: list[str | np.ndarray]
    landmarks: np.ndarray


def _crossings(mesh: Mesh, start: np.ndarray, axis: int) -> np.ndarray:
    """The signed distances from `start` at which the line along a coordinate axis meets the surface."""
    corners = mesh.points[flat_cells(mesh.cells, 3)] - start
    across = np.delete(corners, axis, axis=2) @ [1, 1j]
    weights = (np.roll(across, 1, axis=1).conj() * np.roll(across, 2, axis=1)).imag
    totals = weights.sum(axis=1, keepdims=True)
    met = (weights * totals >= -1e-12 * totals**2).all(axis=1) & (totals[:, 0] != 0)
    return (weights[met] / totals[met] * corners[met, :, axis]).sum(axis=1)


def _around(mesh: Mesh, ear: np.ndarray, outwards: float, width: float) -> tuple[np.ndarray, np.ndarray]:
    """The points that stand out beyond an ear, in widths: their places x + iz from it, and their heights."""
    offsets = (mesh.points - ear) / width
    places = offsets[:, 0] + 1j * offsets[:, 2]
    heights = outwards * offsets[:, 1]
    near = (abs(places) < _PINNA_RADIUS) & (heights > _CONCHA_DEPTH)
    return places[near], heights[near]


def _helix_direction(mesh: Mesh, left: np.ndarray, right: np.ndarray) -> complex | None:
    """The direction x + iz from the canals to the pinnae's rims. None unless both ears lie in hollows."""
    width = float(lengths(left - right))
    total = 0j
    for ear, outwards in ((left, 1), (right, -1)):
        places, heights = _around(mesh, ear, outwards, width)
        angles = np.angle(places[abs(places) < _CONCHA_RADIUS])
        if len(np.unique(np.floor(angles / (2 * np.pi) * _SECTORS) % _SECTORS)) < _SECTORS - 1:
            return None
        total += places[heights > _OUTERMOST * heights.max()].mean()
    return total


def _is_upright(helix: complex) -> bool:
    """Whether the pinnae lie as on a head with x ahead and z up."""
    return bool(abs(np.angle(helix * np.exp(-1j * np.radians(_HELIX_DEGREES)), deg=True)) < _HELIX_SLACK)


def _is_convex(mesh: Mesh) -> bool:
    volume = areas_and_volumes(mesh.points, mesh.cells)[1].sum()
    return bool(volume > _CONVEX * ConvexHull(mesh.points).volume)


def _not_aligned(cause: str) -> BnmError:
    return BnmError(
        f"The head is not aligned: {cause}. Give {_LANDMARKS} as points of the scan, and it is aligned by "
        "them."
    )


def _found_ears(mesh: Mesh) -> np.ndarray:
    """(2, 3) where the y axis leaves the head, left first. A tragus may stand in front of each."""
    crossings = _crossings(mesh, np.zeros(3), 1)
    if not (crossings > 0).any() or not (crossings < 0).any():
        raise _not_aligned("the origin is not inside it")
    left = crossings[crossings > 0].min()
    right = crossings[crossings < 0].max()
    if abs(left + right) > _LOPSIDED * (left - right):
        raise _not_aligned("the origin is not midway between its sides")
    ears = np.array([[0, left, 0], [0, right, 0]])
    if _helix_direction(mesh, *ears) is None and not _is_convex(mesh):
        raise _not_aligned("the y axis does not meet it in the ear canals")
    return ears


def _as_aligned(mesh: Mesh, ears: list[str | np.ndarray], left: np.ndarray, right: np.ndarray) -> Head:
    """A head that is not to be moved. Its nose is where the x axis leaves it."""
    if unit(left - right)[1] < np.cos(np.radians(_MOST_TILT)):
        raise _not_aligned("the line from its right ear to its left does not run along y")
    helix = _helix_direction(mesh, left, right)
    if helix is not None and not _is_upright(helix):
        raise _not_aligned("its pinnae show that it does not look along x with z up")
    centre = (left + right) / 2
    nose = centre + [_crossings(mesh, centre, 0).max(initial=0), 0, 0]
    return Head(mesh, ears, np.array([left, right, nose]))


def _aligning_motion(left: np.ndarray, right: np.ndarray, nose: np.ndarray) -> Motion:
    """It takes the ears onto the y axis, about the origin, and the nose into the plane z = 0."""
    centre = (left + right) / 2
    leftwards = unit(left - right)
    upwards = np.cross(nose - centre, leftwards)
    if lengths(upwards) <= _NOSE_AHEAD * lengths(left - right):
        raise BnmError(
            f"{argument('nose')} is at {place(nose)}, nearly in line with the ears; give the point of the "
            "nose that is to be straight ahead."
        )
    upwards = unit(upwards)
    rotation = np.array([np.cross(leftwards, upwards), leftwards, upwards])
    return Motion(tuple(map(tuple, rotation.tolist())), tuple((-rotation @ centre).tolist()))


def _landmarks_in_metres(mesh: Mesh, given: dict[str, str | np.ndarray], file_unit: float) -> np.ndarray:
    """(landmarks, 3). Points may be in metres or in the unit of the file: only one puts them on the head."""

    def located(scale: float) -> tuple[np.ndarray, np.ndarray]:
        points = [
            mesh.points[mesh.cells[patch_cells(mesh, own)]].mean(axis=(0, 1))
            if isinstance(own, str)
            else scale * own
            for own in given.values()
        ]
        return np.array(points), np.array([lengths(point_load(mesh, x)[1] - x) for x in points])

    points, gaps = min(map(located, {1.0, file_unit}), key=lambda found: found[1].sum())
    width = lengths(points[0] - points[1])
    if width == 0:
        raise BnmError("The two ears are at one place; give each its own patch or point.")
    if gaps.max() > _OFF_SURFACE * width:
        worst = gaps.argmax()
        raise BnmError(
            f"{argument(list(given)[worst])} at {place(points[worst])} is {gaps[worst]:.3g} m from the "
            "surface; give points of the scan, all in metres or all in its own unit."
        )
    return points


def aligned_head(
    mesh: Mesh,
    left_ear: str | np.ndarray | None,
    right_ear: str | np.ndarray | None,
    nose: np.ndarray | None,
    file_unit: float = 1.0,
) -> Head:
    """The head in the pose of HRTFs. Without a nose it must have that pose, and without ears they are found.

    Args:
        mesh: The scan.
        left_ear: A patch, or the point at the entrance of the ear canal.
        right_ear: The same.
        nose: The point of the nose that is to be straight ahead of the ears.
        file_unit: The metres in a unit of the scan's file, in which the points may be given too.
    """
    if mesh.dim != 3:
        raise BnmError("An HRTF needs the whole head in 3D; give a surface mesh.")
    if (size := diameter(mesh.points)) > _LARGEST_BODY:
        cure = argument("unit", '"mm"')
        raise BnmError(f"The head is {size:.3g} m across; give the unit of its file, such as {cure}.")
    if left_ear is None and right_ear is None and nose is None:
        found = _found_ears(mesh)
        return _as_aligned(mesh, list(found), *found)
    if left_ear is None or right_ear is None:
        raise BnmError(f"An ear is missing; give {_LANDMARKS}, or for an aligned head both ears or nothing.")

    given = {"left_ear": left_ear, "right_ear": right_ear} | ({} if nose is None else {"nose": nose})
    landmarks = _landmarks_in_metres(mesh, given, file_unit)
    if nose is not None:
        motion = _aligning_motion(*landmarks)
        mesh = placed(mesh, motion)
        landmarks = motion.apply(landmarks)
    ears = [
        own if isinstance(own, str) else at for own, at in zip((left_ear, right_ear), landmarks, strict=False)
    ]
    if nose is None:
        return _as_aligned(mesh, ears, *landmarks)
    helix = _helix_direction(mesh, *landmarks[:2])
    if helix is not None and not _is_upright(helix) and _is_upright(helix.conjugate()):
        raise BnmError(
            "These landmarks turn the head upside down, as its pinnae show; swap the two ears. The left one "
            "is on the listener's own left."
        )
    return Head(mesh, ears, landmarks)
