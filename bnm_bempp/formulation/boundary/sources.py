"""The region in which each source sounds, and the images that a half space adds."""

from collections.abc import Sequence

import numpy as np

from ..._base.errors import BnmError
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


def _refuse(problem: Problem, position: np.ndarray, where: str) -> None:
    mesh = problem.mesh
    distances = np.linalg.norm(mesh.points[mesh.cells].mean(axis=1) - position, axis=1)
    beside = f", by {named(mesh, distances == distances.min())}" if mesh.patches else ""
    raise BnmError(
        f"The point source at {place(position)} is {where}{beside}; move it into the fluid, and check that "
        "its position is in metres."
    )


def source_regions(problem: Problem, surface: Surface, sources: Sequence[Source]) -> np.ndarray:
    """The region of each source, or a refusal if one is in no fluid. A plane wave is in the outermost."""
    regions, partition = np.full(len(sources), SURROUNDING), surface.partition
    if not len(positions := singular_points(sources, surface.mesh.dim)):
        return regions
    (share, found), heights = partition.locate(positions), partition.heights(positions)
    if (share != 1).any():
        bad = (share != 1).argmax()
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
