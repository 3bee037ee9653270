"""Equal rows and connected sets, in linear time."""

import numpy as np

from ..._base.compile import helper, kernel


@kernel
def find_first_equal(rows: np.ndarray, table: np.ndarray, first: np.ndarray) -> None:
    """Hash `rows` (n, k) into `table`, a power of two of -1s, and note the first row equal to each."""
    mask = len(table) - 1
    for i in range(len(rows)):
        code = 0
        for j in range(rows.shape[1]):
            code = (code ^ rows[i, j]) * 0x2545F4914F6CDD1D
            code ^= (code >> 32) & 0xFFFFFFFF
        slot = ((code * 0x2545F4914F6CDD1D) >> 32) & mask
        while True:
            if table[slot] < 0:
                table[slot] = i
            other = table[slot]
            same = True
            for j in range(rows.shape[1]):
                same &= rows[other, j] == rows[i, j]
            if same:
                first[i] = other
                break
            slot = (slot + 1) & mask


@kernel
def find_first_pair(
    low: np.ndarray, high: np.ndarray, head: np.ndarray, seen: np.ndarray, first: np.ndarray
) -> None:
    """The same for pairs of point numbers, in the order of memory. `head` and `seen` are a -1 a point."""
    for i in range(len(low) - 1, -1, -1):
        first[i] = head[low[i]]  # For now, the next pair with the same low end.
        head[low[i]] = i
    for point in range(len(head)):
        i = head[point]
        while i >= 0:
            following = first[i]
            if seen[high[i]] < 0 or low[seen[high[i]]] != point:
                seen[high[i]] = i
            first[i] = seen[high[i]]
            i = following


@helper
def _root(parent: np.ndarray, parity: np.ndarray, i: int) -> tuple[int, bool]:
    odd = False
    while parent[i] != i:
        above = parent[i]
        parity[i] ^= parity[above]
        parent[i] = parent[above]
        odd ^= parity[i]
        i = parent[i]
    return i, odd


@kernel
def unite(a: np.ndarray, b: np.ndarray, odd: np.ndarray, parent: np.ndarray, parity: np.ndarray) -> None:
    """Join each `a` to its `b`. `parent` ends as the lowest member, `parity` as the odd links to it."""
    for link in range(len(a)):
        i, to_i = _root(parent, parity, a[link])
        j, to_j = _root(parent, parity, b[link])
        if i != j:
            parent[max(i, j)] = min(i, j)
            parity[max(i, j)] = to_i ^ to_j ^ odd[link]
    for i in range(len(parent)):
        parity[i] ^= parity[parent[i]]
        parent[i] = parent[parent[i]]
