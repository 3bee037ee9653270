"""All that is needed to mesh a model again."""

from dataclasses import dataclass, field
from typing import Any

# No patch can have this name. It marks the faces along which two solids were fused.
FUSED = ""


@dataclass(frozen=True)
class Recipe:
    """A model and how to mesh it.

    `kind` is a shape's name, with its arguments in `model`; or "step", "iges" or "brep", with the file's
    bytes. `scale` is the model's unit in metres and `label` names it in
    messages. Cells are at most `size` metres, and at least `per_circle` of them go round any full turn.
    """

    kind: str
    model: Any = field(repr=False)
    label: str
    scale: float
    size: float | None
    order: int
    per_circle: float
    edge_size: float | None = None
    center: tuple[float, ...] = (0.0, 0.0, 0.0)
    open_planes: str = ""
    seconds: float = 120.0
