"""Sets of nodes as Python integers, which are far quicker than arrays on small graphs."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np


def nodes_in(bits: int) -> Iterator[int]:
    """The members of a set, in rising order."""
    while bits:
        lowest = bits & -bits
        yield lowest.bit_length() - 1
        bits ^= lowest


def edges_of(matrix: np.ndarray) -> list[tuple[int, int]]:
    """The (row, column) positions of the true entries."""
    rows, columns = matrix.nonzero()
    return list(zip(rows.tolist(), columns.tolist(), strict=True))


def row_sets(matrix: np.ndarray) -> list[int]:
    """For each row, the set of columns that are true."""
    rows = [0] * len(matrix)
    for i, j in edges_of(matrix):
        rows[i] |= 1 << j
    return rows


def connected_sets(neighbours: Sequence[int]) -> Iterator[int]:
    """The connected components, of two nodes or more, of an undirected graph."""
    seen = 0
    for start, around in enumerate(neighbours):
        if not around or seen >> start & 1:
            continue
        component = frontier = 1 << start
        while frontier:
            reached = 0
            for node in nodes_in(frontier):
                reached |= neighbours[node]
            frontier = reached & ~component
            component |= frontier
        seen |= component
        yield component
