"""The region in which each source sounds, and the images that a half space adds."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..._base.errors import BnmError, argument
from ..._base.wording import place
from ...mesh.geometry.measures import plane_tolerance
from ...mesh.patches import named
from ...physics.half_space import image_of
from ...physics.problems import Problem
from ...physics.sources import Source, singular_points
from .faces import SURROUNDING
from .incident import Cases
from .regions import Inclusion
from .surface import Surface
from .wetting import surface_of


def _beside(problem: Problem, position: np.ndarray) -> str:
    mesh = problem.mesh
    distances = np.linalg.norm(mesh.points[mesh.cells].mean(axis=1) - position, axis=1)
    return f", by {named(mesh, distances == distances.min())}" if mesh.patches else ""


def _refuse(problem: Problem, position: np.ndarray, where: str) -> None:
    beside = _beside(problem, position)
    raise BnmError(
        f"The point source at {place(position)} is {where}{beside}; move it into the fluid, and check that "
        "its position is in metres."
    )


def _refuse_if_on_other_side(problem: Problem, position: np.ndarray) -> None:
    """Name the cure for a source that would be in the fluid if the problem had the other `side`."""
    side = "exterior" if problem.side == "interior" else "interior"
    try:
        other = surface_of(replace(problem, side=side))
    except BnmError:
        return
    share, region = other.partition.locate(position[None])
    if share[0] != 1 or (side == "exterior" and region[0] == SURROUNDING):
        return
    cure = argument("side", f'"{side}"')
    if side == "exterior":
        raise BnmError(
            f"The point source at {place(position)} is in a cavity within walls that have a thickness, and an "
            f"interior problem takes those walls for the fluid; give {cure}, which solves cavities too."
        )
    raise BnmError(
        f"The point source at {place(position)} is inside the body{_beside(problem, position)}; move it into the "
        f"fluid, and check that its position is in metres. For the sound inside the mesh, give {cure}."
    )


def source_regions(problem: Problem, surface: Surface, sources: Sequence[Source]) -> np.ndarray:
    """The region of each source, or a refusal if one is in no fluid. A plane wave is in the outermost."""
    regions, partition = np.full(len(sources), SURROUNDING), surface.partition
    if not len(positions := singular_points(sources, surface.mesh.dim)):
        return regions
    (share, found), heights = partition.locate(positions), partition.heights(positions)
    if (share != 1).any():
        bad = (share != 1).argmax()
        _refuse_if_on_other_side(problem, positions[bad])
        solid = "inside the body" if surface.sign > 0 else "outside the enclosure"
        where = (
            "on the boundary"
            if share[bad] > 0
            else f"behind the plane {surface.plane}"
            if heights[bad] < 0
            else solid
        )
        _refuse(problem, positions[bad], where)
    if surface.plane is not None and len(level := positions[heights == 0]):
        depth = 2 * plane_tolerance(surface.mesh.points) * np.eye(surface.mesh.dim)[surface.plane.axis]
        if (open_below := partition.locate(level - depth).share > 0).any():
            _refuse(problem, level[open_below][0], "on the boundary of a recess, just in its mouth")
    owners = np.repeat(np.arange(len(sources)), [len(source.singular_points()) for source in sources])
    regions[owners] = found
    if (split := regions[owners] != found).any():
        _refuse(problem, positions[split][0], "in another region than the rest of its source")
    return regions


def cases_by_region(
    problem: Problem, surface: Surface, inclusions: list[Inclusion], cases: Cases, k: complex
) -> dict[Inclusion | None, Cases]:
    """Each region's share of the `cases`, with their images. None is the surrounding fluid."""
    regions = iter(source_regions(problem, surface, [source for case in cases for source in case]).tolist())
    placed = [[(source, next(regions)) for source in case] for case in cases]
    found: dict[Inclusion | None, Cases] = {}
    for body in (None, *inclusions):
        own = [
            [source for source, at in case if at == (body.number if body else SURROUNDING)] for case in placed
        ]
        if surface.plane is not None and (body is None or (body.boundary & surface.is_image).any()):
            own = [
                case + [image_of(one, surface.plane, body.k if body else k) for one in case] for case in own
            ]
        found[body] = own
    return found
