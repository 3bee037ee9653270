"""All that is needed to mesh a model again."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

# No patch can have this name. It marks the faces along which two solids were fused.
FUSED = ""
NUMBERED = "\0"  # Before the number of a face, until the mesh is made.
GROWTH = 0.7  # The growth of the cells' size with the distance from an edge.


class Spot(NamedTuple):
    """A place toward which cells were graded. Nothing reads it, but older pickles need it to open."""

    start: tuple[float, ...]
    end: tuple[float, ...]
    size: float
    growth: float


class Sizes(NamedTuple):
    """The sizes that a user asked for on a patch, or with None on all other faces.

    `rows` are little-endian doubles: x, y and z in metres, and the size there over the recipe's. The nearest
    row counts, so a single one gives one size. As bytes they can be hashed.
    """

    patch: str | None
    rows: bytes


@dataclass(frozen=True)
class Recipe:
    """A model and how to mesh it.

    `kind` is a shape's name, with its arguments in `model`; or "step", "iges" or "brep", with the file's
    bytes; or "curve", with a 2D `Outline`; or "assembly", with an `Assembly` of other recipes.
    `label` names the model in messages, and `scale` is its unit in metres. Cells are at most `size`
    metres, and at least `per_circle` of them go round any full turn.
    The mesh is moved by `center` and opened on `open_planes`. `seconds` is the time limit.
    `inner_faces` keeps the faces between solids. A CAD file that crosses one of
    its `cut_planes` must be symmetric in it, and only its positive half is meshed. `number_faces`
    gives named faces their numbers too. `sizes` are those that vary by patch or by position. If it
    `spreads`, Gmsh interpolates the sizes round every face across it, however many cells that takes.

    This class stands in users' pickles of meshes, so its module, its name and its fields' meanings must
    stay. A new field needs a plain default, which older pickles then read from the class.
    """

    kind: str
    model: Any = field(repr=False)
    label: str
    scale: float
    size: float | None
    order: int
    per_circle: float
    center: tuple[float, ...] = (0.0, 0.0, 0.0)
    open_planes: str = ""
    seconds: float = 120.0
    inner_faces: bool = False
    cut_planes: str = ""
    number_faces: bool = False
    sizes: tuple[Sizes, ...] = field(default=(), repr=False)
    spreads: bool = True


class Meshed(NamedTuple):
    """What Gmsh makes of a recipe, in metres, with `notes` of its repairs and the `size` that it used.

    `model_cells` holds the nodes (cells, nodes, 3) of the same triangles on the model, by their order.
    Order 1 is there only if flat triangles are exact.
    """

    points: np.ndarray
    cells: np.ndarray
    patches: dict[str, np.ndarray]
    notes: list[str]
    size: float
    model_cells: dict[int, np.ndarray]
