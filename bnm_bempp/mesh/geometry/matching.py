"""Equal rows and connected sets."""

import numpy as np

from ..kernels import matching


def _indices(values: np.ndarray) -> np.ndarray:
    """One array type for the kernels, so that each is compiled once."""
    return np.require(values, np.int64, ["C", "W"])


def first_equal(rows: np.ndarray) -> np.ndarray:
    """For each row of integers or floats (n, k), the index of the first row that equals it."""
    if rows.dtype.kind == "f":
        rows = np.add(rows, 0.0, dtype=np.float64, order="C").view(np.int64)  # The sum turns -0.0 into 0.0.
    table = np.full(1 << (3 * len(rows) // 2 + 1).bit_length(), -1, np.int32)
    first = np.empty(len(rows), np.int64)
    matching.find_first_equal(_indices(rows), table, first)
    return first


def first_equal_pair(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """For each unordered pair of point numbers, the index of the first pair that equals it."""
    low, high = _indices(np.minimum(a, b)), _indices(np.maximum(a, b))
    head, seen = np.full((2, high.max(initial=0) + 1), -1)
    first = np.empty(len(low), np.int64)
    matching.find_first_pair(low, high, head, seen, first)
    return first


def connect(
    count: int, a: np.ndarray, b: np.ndarray, odd: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Connected components, by union-find, of `count` items with links from `a` to `b`.

    Returns the lowest item that each is connected to, and whether the way there has an odd number of the
    links marked `odd`.
    """
    lowest, parity = np.arange(count), np.zeros(count, bool)
    matching.unite(_indices(a), _indices(b), np.zeros(len(a), bool) if odd is None else odd, lowest, parity)
    return lowest, parity


def renumber(first: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From each item's representative: the representatives, and each item's place among them."""
    is_first = first == np.arange(len(first))
    return np.flatnonzero(is_first), (np.cumsum(is_first) - 1)[first]


def members(labels: np.ndarray) -> list[np.ndarray]:
    """The indices that have each label, for the labels that occur, in rising order."""
    order = np.argsort(labels, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(labels[order])) + 1) if len(order) else []
