"""A core of sets for instances with far more sets than rows, after Caprara, Fischetti and Toth.

The core is the few sets of each row with the lowest Lagrangian reduced cost. Multipliers are
improved on the core alone, and pricing all sets by them gives the next core.
"""

from typing import Any

import numpy as np

from nmrplan.compiled import kernel
from nmrplan.cover.instance import Floats, Instance, Ints, Mask

_SETS_PER_ROW = 5
_SHARE = 0.03
"""Of each step in the running average x."""


class Core:
    """The relaxation of the rows still `open`. Sets are numbered as in `instance` throughout."""

    def __init__(self, instance: Instance, multipliers: Floats) -> None:
        self.instance, self.multipliers = instance, multipliers.copy()
        self.open: Mask = np.ones(instance.rows, bool)
        self.x = np.zeros(instance.columns)
        """Nears a solution of the linear relaxation."""
        self.sets: Ints = np.zeros(0, np.int64)
        self.reduced_costs = np.empty(instance.columns)
        self.work = 0.0
        self._indptr = np.zeros(instance.columns + 1, np.int64)
        self._indices = np.empty_like(instance.indices)

    def take(self, column: int) -> None:
        """Close the rows of a set."""
        rows = self.instance.rows_of(column)
        self.open[rows], self.multipliers[rows] = False, 0.0

    def refresh(self) -> float:
        """Price every set, and choose the core anew. Returns a bound on covering the open rows."""
        instance, per_row = self.instance, _SETS_PER_ROW
        member = self.x > 0.02
        _price(
            (instance.indptr, instance.indices, *instance.by_row),
            (instance.costs, self.multipliers, self.open),
            (self.reduced_costs, member, np.empty(per_row), np.empty(per_row, np.int64)),
        )
        self.x *= member
        self.sets = np.flatnonzero(member)
        _pack(instance.indptr, instance.indices, self.sets, self.open, self._indptr, self._indices)
        self.work += 2 * len(instance.indices) + 10 * instance.columns + 5e4
        paid, refund = self.multipliers.sum(), np.minimum(self.reduced_costs, 0).sum()
        return float(paid + refund - 1e-12 * (paid - refund))  # With room for rounding.

    def ascend(self, steps: int, pace: float) -> None:
        """Improve the multipliers and x on the core, by Barahona and Anbil's volume algorithm."""
        x, count = self.x[self.sets], len(self.sets)
        core = self._indptr[: count + 1], self._indices, self.instance.costs[self.sets]
        scratch = np.empty((3, self.instance.rows))
        _volume(core, self.open, self.multipliers, x, (*scratch,), steps, pace)
        self.x[self.sets] = x
        self.work += steps * (self._indptr[count] + 6 * count + 4 * self.instance.rows)


@kernel
def _price(matrix: tuple[Any, ...], given: tuple[Any, ...], out: tuple[Any, ...]) -> None:
    set_ptr, set_rows, row_ptr, row_sets = matrix
    costs, multipliers, open_ = given
    reduced, member, lowest, which = out
    for j in range(len(costs)):
        total = costs[j]
        for p in range(set_ptr[j], set_ptr[j + 1]):
            total -= multipliers[np.uint32(set_rows[np.uint64(p)])]
        reduced[j] = total
    last = len(lowest) - 1
    for r in range(len(open_)):
        if not open_[r]:
            continue
        for k in range(last + 1):
            lowest[k], which[k] = np.inf, row_sets[row_ptr[r]]
        for p in range(row_ptr[r], row_ptr[r + 1]):
            j = row_sets[np.uint64(p)]
            value = reduced[np.uint32(j)]
            if value < lowest[last]:
                k = last
                while k > 0 and lowest[k - 1] > value:
                    k -= 1
                # Sets that tie are mostly the same on the open rows, and would crowd the core.
                if k == 0 or lowest[k - 1] < value:
                    for q in range(last, k, -1):
                        lowest[q], which[q] = lowest[q - 1], which[q - 1]
                    lowest[k], which[k] = value, j
        for k in range(last + 1):
            member[which[k]] = True


@kernel
def _pack(indptr: Ints, indices: Ints, sets: Ints, open_: Mask, to_ptr: Ints, to: Ints) -> None:
    filled = 0
    for k in range(len(sets)):
        for p in range(indptr[sets[k]], indptr[sets[k] + 1]):
            if open_[indices[p]]:
                to[filled] = indices[p]
                filled += 1
        to_ptr[k + 1] = filled


@kernel
def _volume(
    core: tuple[Any, ...],
    open_: Mask,
    best: Floats,
    x: Floats,
    scratch: tuple[Any, ...],
    steps: int,
    pace: float,
) -> None:
    indptr, indices, costs = core
    # `lack` is what the average x leaves of each row, and `slope` what the last step's sets leave.
    trial, lack, slope = scratch
    for r in range(len(best)):
        trial[r], lack[r] = best[r], open_[r]
    for j in range(len(costs)):
        for p in range(indptr[j], indptr[j + 1]):
            lack[indices[p]] -= x[j]
    # No row is worth more than a set. Without this cap, that of a row with one set can run away.
    dearest = 0.0
    for j in range(len(costs)):
        dearest = max(dearest, costs[j])
    top, failures, scale = -np.inf, 0, 1.0
    for _ in range(steps):
        scale *= 1 - _SHARE  # x is kept divided by this, which spares a pass over it.
        bound = 0.0
        for r in range(len(best)):
            bound += trial[r]
            slope[r] = open_[r]
        for j in range(len(costs)):
            reduced = costs[j]
            for p in range(indptr[j], indptr[j + 1]):
                reduced -= trial[np.uint32(indices[np.uint64(p)])]
            if reduced < 0.0:
                bound += reduced
                x[j] += _SHARE / scale
                for p in range(indptr[j], indptr[j + 1]):
                    slope[np.uint32(indices[np.uint64(p)])] -= 1.0
        agreement = norm = total = 0.0
        for r in range(len(best)):
            agreement += slope[r] * lack[r]
            lack[r] += _SHARE * (slope[r] - lack[r])
            if bound > top:
                best[r] = trial[r]
            if lack[r] > 0.0 or best[r] > 0.0:
                norm += lack[r] * lack[r]
            total += best[r]
        if bound > top:
            top, failures = bound, 0
            pace *= 1.1 if agreement >= 0.0 else 1.0
        elif (failures := failures + 1) % 10 == 0:
            pace *= 0.66
        length = pace * total / max(norm, 1e-3)
        for r in range(len(best)):
            trial[r] = min(max(best[r] + length * lack[r], 0.0), dearest)
    for j in range(len(costs)):
        x[j] *= scale
