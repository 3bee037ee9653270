"""A loudspeaker's model, with each driver, port and radiator in the colour that it has in the charts."""

from collections.abc import Sequence

import numpy as np

from ...mesh.geometry.lagrange import flat_cells
from ...mesh.geometry.measures import unit
from ...mesh.mesh import Mesh
from ...mesh.mirror import unfold
from ...mesh.refine import subdivide
from ...studies.loudspeaker.speaker import Loudspeaker
from .frame import Frame, Pose, Sheet, colour_of, readable

_NAME_LENGTH = 30
_ENOUGH_PIECES = 3000  # Fewer flat triangles than these would draw a round cone as a polygon.
_ASIDE = 0.55  # How far the camera stands to the side of the axis, and above it.
_ABOVE = 0.3


def cabinet_of(mesh: Mesh, symmetry: str, groups: Sequence[np.ndarray]) -> Sheet:
    """The mesh with its mirror images. The cells of each of the `groups` have its number as their label."""
    labels = np.full(len(mesh.cells), -1)
    for number, cells in enumerate(groups):
        labels[cells] = number
    while mesh.order > 1 and len(labels) * mesh.order**2 < _ENOUGH_PIECES:
        mesh = subdivide(mesh)
        labels = labels.repeat(4)
    whole, _, originals = unfold(mesh, symmetry, oriented=False)
    pieces = flat_cells(whole.cells, whole.dim)
    return Sheet(whole.points, pieces, labels=labels[originals].repeat(len(pieces) // len(originals)))


def speaker_cabinet(speaker: Loudspeaker) -> Sheet:
    """The label of each part is its number."""
    return cabinet_of(speaker.problem.mesh, speaker.problem.symmetry, [own.cells for own in speaker.parts])


def cabinet_frames(speaker: Loudspeaker) -> list[Frame]:
    """From the front, with the parts' names, and from behind."""
    aim = speaker.aim
    cabinet = speaker_cabinet(speaker)
    names = [readable(own.name, _NAME_LENGTH) for own in speaker.parts]
    legend = [(colour_of(number), name) for number, name in enumerate(names)]
    ahead = aim.axis + _ASIDE * aim.right
    front, back = (Pose(unit(side * ahead + _ABOVE * aim.up), aim.up) for side in (1, -1))
    return [
        Frame("Front", "", cabinet, front, legend=legend, names=names),
        Frame("Back", "", cabinet, back),
    ]
