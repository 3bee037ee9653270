"""What a reader of finite-element results returns."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ...mesh.formats.elements import Elements

# The number of times that each must be differentiated to give the velocity. The first is preferred.
QUANTITIES = {"velocity": 0, "displacement": 1, "acceleration": -1}


class Kind(NamedTuple):
    """What the rows of a series have in common."""

    case: str  # The file's name for the load case or the array.
    quantity: str | None  # One of `QUANTITIES`, or None if the file does not say.
    is_modal: bool


class Row(NamedTuple):
    """One frequency of a response, or one mode, with the file's own unit and time factor."""

    frequency: float | None  # In Hz.
    values: np.ndarray  # (points, 3) along x, y and z, or (points, 1) along the normal. NaN where unknown.


@dataclass
class Results:
    """A model with its results. `metres` is the length of its unit, if the file states one."""

    elements: Elements
    series: dict[Kind, list[Row]] = field(default_factory=dict)
    metres: float | None = None

    def add(self, kind: Kind, frequency: float | None, values: np.ndarray) -> None:
        self.series.setdefault(kind, []).append(Row(frequency, values.astype(np.complex64)))


class Labels:
    """The numbers by which a file knows its nodes."""

    def __init__(self, labels: np.ndarray) -> None:
        self._order = np.argsort(labels)
        self._rising = np.asarray(labels)[self._order]

    def find(self, labels: np.ndarray) -> np.ndarray:
        """The index of each of these nodes, or -1 for one that the model lacks."""
        places = np.searchsorted(self._rising, labels).clip(0, len(self._rising) - 1)
        return np.where(self._rising[places] == labels, self._order[places], -1)

    def spread(self, labels: np.ndarray, values: np.ndarray) -> np.ndarray:
        """The `values` of the nodes with these `labels`, as a row for each of the model's nodes."""
        rows = self.find(labels)
        found = np.full((len(self._rising), values.shape[1]), np.nan, complex)
        found[rows[rows >= 0]] = values[rows >= 0]
        return found
