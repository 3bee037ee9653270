"""The part of meshing that calls Gmsh, and so runs in a child process. What all of it shares."""

import re
from typing import Any

from ...._base.errors import BnmError
from .. import iges
from ..step import unmasked

_LIBRARIES = (
    "libglu1-mesa libgl1 libxrender1 libxcursor1 libxfixes3 libxext6 libxft2 libfontconfig1 libxinerama1 "
    "libx11-6 libgomp1"
)

try:
    import gmsh as _gmsh
except (ImportError, OSError) as error:
    raise BnmError(
        f"Gmsh cannot start ({error}). Run `pip install gmsh`, and on Debian or Ubuntu "
        f"`sudo apt-get install {_LIBRARIES}`."
    ) from error

gmsh: Any = _gmsh

Names = dict[int, set[str]]  # The names of each face, by its tag.

WIDEST_GAP = 1e-4  # Of the diagonal: the widest gap that sewing closes.
NO_LENGTH = 1e-7  # OpenCASCADE's tolerance. A shorter curve is degenerate, like the pole of a sphere.


def set_options(options: dict[str, float]) -> None:
    for name, value in options.items():
        gmsh.option.setNumber(name, value)


def start() -> None:
    """A quiet session that reads no settings of the user's and gives the same mesh every time."""
    gmsh.initialize([], readConfigFiles=False, interruptible=False)
    set_options({"General.Terminal": 0, "General.NumThreads": 1})


def tags(dim: int) -> list[int]:
    """The tags of the model's points, curves, faces or solids."""
    return [tag for _, tag in gmsh.model.getEntities(dim)]


def boundary(dim: int, tag: int) -> list[int]:
    """The tags of the entities that bound one entity."""
    return [abs(t) for _, t in gmsh.model.getBoundary([(dim, tag)], combined=False, oriented=False)]


def loose_faces() -> list[int]:
    """The faces that bound no solid."""
    return [face for face in tags(2) if not len(gmsh.model.getAdjacencies(2, face)[0])]


def entity_label(dim: int, tag: int) -> str:
    """The name of a part, or of an IGES entity, without the path and the numbers that Gmsh adds."""
    label = gmsh.model.getEntityName(dim, tag).rpartition("/")[2]
    return unmasked(iges.unmasked(re.sub(r"( & .*|\(\d+\))$", "", label))).strip()
