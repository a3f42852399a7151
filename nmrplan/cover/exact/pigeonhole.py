"""A proof by the pigeonhole principle, for equal costs.

A cell is a part of the sets whose images under the symmetries hold every set equally often. A cover
then has an image with no more than its share of sets in the cell: of 32, ten in a third. Those few
are listed once for each symmetry class, by orderly generation (Read, Faradzev). The sets outside
the cell are merged into classes, and a small multicover rules out nearly every choice.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from nmrplan.compiled import inner, kernel
from nmrplan.cover.exact.multicover import Multicover, multicover, ruled_out, take
from nmrplan.cover.exact.parity import incidence, rare_rows
from nmrplan.cover.instance import Instance, Ints, Mask, offsets
from nmrplan.cover.symmetry import Cube, Symmetry, stabiliser
from nmrplan.errors import InputError

_MOST_NODES = 200_000
"""A multicover that takes more is left to the linear relaxation."""
_NODE_WORK = 1_000


class _Cell(NamedTuple):
    starts: Ints
    rows: Ints
    """Of the cell's sets. Inner rows come first: row r is met outside by class r alone."""
    inner_rows: int
    most_inner: int
    """That one set of the cell covers."""
    merged: Ints
    """The row of the multicover to which each other row belongs."""
    class_sizes: Ints
    lowest: Ints
    """The first set in each set's orbit."""
    image_starts: Ints
    images: Ints
    """For each set in turn, the symmetries that take it to `lowest`."""
    bits: Ints
    """Of two choices, the one with the greater sum of these comes first."""


class Pigeonhole:
    """Settles cubes that have free sets in the cell, or splits them into some that have none."""

    def __init__(
        self, instance: Instance, symmetries: Sequence[Symmetry], sets: Sequence[int]
    ) -> None:
        cell = np.isin(np.arange(instance.columns), sets)
        self.cell, self.sets = cell, np.flatnonzero(cell)
        parts, group = stabiliser(cell, [symmetry.columns for symmetry in symmetries])
        self.group = group
        """The symmetries that keep the cell."""
        if np.ptp(instance.costs) or np.ptp(parts.sum(axis=0)) or cell.sum() != len(sets):
            raise InputError(
                "A cell needs equal costs, and distinct sets whose images under the symmetries "
                "hold every set equally often. Give another cell, or none."
            )
        self._price = float(instance.costs[0])
        matrix = incidence(instance, rare_rows(instance)).toarray().astype(bool)
        own, merged, self._counts, sizes = _shrunk(matrix[:, ~cell])
        inside = np.vstack([matrix[own], matrix[~own]])[:, cell].T
        group = np.unique((np.cumsum(cell) - 1)[group[:, cell]], axis=0)
        lowest = group.min(axis=0)
        which, elements = np.nonzero((group == lowest).T)
        bits = np.array([(1 << 63) >> j for j in range(len(lowest))], np.uint64)
        self._cell = _Cell(
            offsets(inside.sum(axis=1)),
            np.nonzero(inside)[1],
            int(own.sum()),
            int(matrix[own][:, cell].sum(axis=0).max()),
            merged,
            sizes,
            lowest,
            offsets(np.bincount(which)),
            group.astype(np.min_scalar_type(len(lowest)))[elements],
            bits,
        )

    def applies(self, cube: Cube) -> bool:
        return bool(cube.free[self.cell].any())

    def split(self, cube: Cube, cutoff: float, work: float, stop: Ints) -> list[Cube]:
        """What is left of a cube after about this much work, for covers up to `cutoff`."""
        most = int(cutoff / self._price)
        share = most * len(self.sets) // len(self.cell)
        base = len(cube.taken)
        if base > share:
            return []
        # The sets chosen, and after them the next to try.
        path = np.zeros(share + 1, np.int64)
        path[:base] = np.searchsorted(self.sets, cube.taken)
        path[base] = cube.free[self.cell].argmax()
        held = np.zeros(self._cell.inner_rows + len(self._cell.merged), np.int64)
        problem, depth, left, fresh = multicover(self._counts, most), base, [], True
        while depth == base or (depth > base and work > 0 and not stop[0]):
            depth, survives, spent = _generate(
                self._cell, problem, held, path, base, depth, most, fresh, min(work, 1e8)
            )
            left += [self._cube(path[:depth], len(self.sets))] if survives else []
            work, fresh = work - spent, False
        later = [(k, path[k] + (k < depth)) for k in range(base, min(depth + 1, share))]
        return left + [self._cube(path[:k], first) for k, first in later if first < len(self.sets)]

    def _cube(self, chosen: Ints, first_free: int) -> Cube:
        free = np.ones(len(self.cell), bool)
        free[self.sets[:first_free]] = False
        return Cube(self.sets[chosen], free)


def _shrunk(outside: Mask) -> tuple[Mask, Ints, Ints, Ints]:
    """The inner rows, the merged row of each other row, the multicover, and its classes' sizes.

    No two inner rows share a set outside the cell, and the sets of each are one class. Rows that
    meet the same classes are added up, and a class counts as the best of its sets does.
    """
    own, labels = np.zeros(len(outside), bool), np.full(outside.shape[1], -1)
    for row in np.argsort(outside.sum(axis=1), kind="stable"):
        if (labels[outside[row]] < 0).all():
            own[row], labels[outside[row]] = True, row
    classes = np.vstack([outside[own], np.eye(len(labels), dtype=bool)[labels < 0]])
    merged = np.unique(outside[~own] @ classes.T, axis=0, return_inverse=True)[1].ravel()
    sums = np.zeros((merged.max(initial=-1) + 1, len(labels)), np.int64)
    np.add.at(sums, merged, outside[~own])
    counts = np.array([sums[:, members].max(axis=1, initial=0) for members in classes])
    return own, merged, counts, classes.sum(axis=1)


@kernel
def _generate(
    cell: _Cell,
    problem: Multicover,
    held: Ints,
    path: Ints,
    base: int,
    depth: int,
    most: int,
    fresh: bool,
    work: float,
) -> tuple[int, bool, float]:
    """Walk on from `path[:depth]`, itself tested if `fresh`, to a choice that is not ruled out.

    Returns the depth, below `base` at the end; whether that choice survives; and the work done.
    """
    for row in range(len(held)):
        held[row] = 0
    bare, spent, share = cell.inner_rows, 0.0, len(path) - 1
    for k in range(depth):
        bare -= _hold(cell, held, path[k], 1)
    while True:
        if fresh and bare <= most - depth:
            out, nodes = _screen(cell, problem, held, most - depth)
            spent += _NODE_WORK * nodes
            if not out:
                return depth, True, spent
        if fresh and depth > base and spent >= work:
            return depth, False, spent
        if fresh := depth < share and path[depth] < len(cell.lowest):
            bare -= _hold(cell, held, path[depth], 1)
            depth += 1
            # Each further set of the cell covers some inner rows, in place of one from outside.
            hope = (share - depth) * max(cell.most_inner - 1, 0)
            if bare - hope <= most - depth:
                first, tried = _comes_first(cell, path, depth)
                spent += tried * depth
                if first:
                    path[depth] = path[depth - 1] + 1
                    continue
            fresh = False
        depth -= 1
        if depth < base:
            return depth, False, spent
        bare += _hold(cell, held, path[depth], -1)
        path[depth] += 1


@inner
def _hold(cell: _Cell, held: Ints, chosen: int, sign: int) -> int:
    """Add or remove a set of the cell, and count the inner rows that it alone covers."""
    alone = 0
    for k in range(cell.starts[chosen], cell.starts[chosen + 1]):
        row = cell.rows[k]
        alone += (row < cell.inner_rows) & (held[row] == (sign < 0))
        held[row] += sign
    return alone


@inner
def _comes_first(cell: _Cell, path: Ints, depth: int) -> tuple[bool, int]:
    """False if an image of the choice comes before it; and the images tried.

    Only the cell's first 64 sets are compared, so some classes are listed more than once.
    """
    own, tried = np.uint64(0), 0
    for k in range(depth):
        own |= cell.bits[path[k]]
        if cell.lowest[path[k]] < path[0]:
            return False, tried
    for k in range(depth - 1, -1, -1):
        if cell.lowest[path[k]] == path[0]:
            for g in range(cell.image_starts[path[k]], cell.image_starts[path[k] + 1]):
                image, tried = np.uint64(0), tried + 1
                for i in range(depth):
                    image |= cell.bits[cell.images[g, np.uint64(path[i])]]
                if image > own:
                    return False, tried
    return True, tried


@inner
def _screen(cell: _Cell, problem: Multicover, held: Ints, left: int) -> tuple[bool, int]:
    """Whether `left` sets from outside cannot complete the cover; and the nodes searched."""
    for row in range(len(problem.needs)):
        problem.needs[row] = 0
    for row in range(len(cell.merged)):
        problem.needs[cell.merged[row]] += held[cell.inner_rows + row] == 0
    for j in range(len(problem.room)):
        problem.room[j] = cell.class_sizes[j]
        if j < cell.inner_rows and not held[j]:
            if not problem.room[j]:
                return True, 1
            take(problem, j, 1)
            left -= 1
    return ruled_out(problem, left, _MOST_NODES)
