"""A small dense dual simplex, made to be solved again and again as bounds change.

Its rounding errors cannot reach a proof: the simplex only proposes multipliers, and the bound is
then worked out afresh from them and the original matrix, where any multipliers give a true bound.
"""

from typing import Any

import numpy as np

from nmrplan.compiled import kernel
from nmrplan.cover.instance import Floats, Ints

_PIVOTS_BETWEEN_RESETS = 20_000


class LinearProgram:
    """Minimise `costs @ x` with x and `matrix @ x` in boxes.

    Variables are numbered x first, then the rows of `matrix @ x`.
    """

    def __init__(self, matrix: Floats, costs: Floats, jitter: float) -> None:
        """`jitter` is a cost too small to matter, spread over the columns to break ties."""
        self.matrix, self.costs = np.ascontiguousarray(matrix), costs
        self._scale = float(max(costs.min(), 1e-6 * costs.max()))
        self._margin = 2 * jitter * len(costs)
        spread = np.arange(len(costs)) * 0.6180339887498949 % 1
        self._objective = (costs + jitter * spread) / self._scale
        self._reset()

    def _reset(self) -> None:
        rows, columns = self.matrix.shape
        self._tableau = np.vstack([self.matrix, self._objective])
        self._order = np.arange(columns + rows)
        self._pivots = 0
        self.values = np.zeros(columns + rows)

    def solve(self, box: Floats, cutoff: float, stop: Ints) -> tuple[float, float]:
        """A lower bound within `box` (lows, highs), and the work spent. Sets `values`.

        Stops early above `cutoff`, and shrinks `box` where that loses no solution at or below it.
        """
        if self._pivots > _PIVOTS_BETWEEN_RESETS:
            self._reset()
        rows, columns = self.matrix.shape
        duals = np.zeros(columns + rows)
        scratch = np.ones(columns), np.ones(rows)
        state = self._tableau, self._order, self.values
        # Far enough past the cutoff that the bound for the true costs is past it too.
        enough = (cutoff * (1 + 1e-7) + self._margin) / self._scale
        pivots, work = _optimise(state, box, enough, duals, scratch, stop)
        self._pivots += pivots
        return _certify(self.matrix, self.costs, self._scale, duals, box, cutoff), work


@kernel
def _optimise(
    state: tuple[Any, ...],
    box: Floats,
    enough: float,
    duals: Floats,
    scratch: tuple[Floats, Floats],
    stop: Ints,
) -> tuple[int, float]:
    # Variable order[n + i] is tableau[i] times the variables order[:n], which sit at bounds.
    # The last line of the tableau is the objective.
    tableau, order, values = state
    line, devex = scratch
    m, n = len(devex), len(line)
    total = 0.0
    for k in range(n):
        v = order[k]
        price = tableau[m, k]
        up = price < -1e-9 or (price < 1e-9 and values[v] >= box[1, v])
        shift = (box[1, v] if up else box[0, v]) - values[v]
        if shift != 0.0:
            values[v] = box[1, v] if up else box[0, v]
            for i in range(m):
                values[order[n + i]] += shift * tableau[i, k]
        total += price * values[v]

    pivots, work, ray, r = 0, 0.0, 0.0, 0
    while total <= enough and pivots < 10 * (m + n) and work < 1e9 and stop[0] == 0:
        worst = gap = 0.0
        for i in range(m):
            v = order[n + i]
            miss = box[0, v] - values[v]
            if miss <= 0.0:
                miss = box[1, v] - values[v] if values[v] > box[1, v] else 0.0
            if abs(miss) > 1e-8 and miss * miss > worst * devex[i]:
                worst, gap, r = miss * miss / devex[i], miss, i
        if gap == 0.0:
            break

        q, least = -1, np.inf
        for k in range(n):
            v = order[k]
            slope = tableau[r, k] if gap > 0.0 else -tableau[r, k]
            if values[v] > box[0, v]:
                slope = -slope
            if slope > 1e-7 and box[0, v] < box[1, v]:
                # The small constant prefers a large pivot among ties.
                ratio = (abs(tableau[m, k]) + 1e-13) / slope
                if ratio < least:
                    q, least = k, ratio
        if q < 0:  # Infeasible: follow the dual ray until it is well past the cutoff.
            ray = (2.0 * (enough - total) + 1.0) / gap
            break

        pivot = tableau[r, q]
        move = gap / pivot
        for k in range(n):
            line[k] = -tableau[r, k] / pivot
        line[q] = 1.0 / pivot
        total += move * tableau[m, q]
        leaving = order[n + r]
        for i in range(m + 1):
            factor = tableau[i, q]
            tableau[i, q] = 0.0
            if i != r and abs(factor) > 1e-13:
                for k in range(n):
                    tableau[i, k] += factor * line[k]
                work += 0.2 * n + 8
                if i < m:
                    values[order[n + i]] += move * factor
                    grown = devex[r] * (factor / pivot) * (factor / pivot)
                    if grown > devex[i]:
                        devex[i] = grown
        for k in range(n):
            tableau[r, k] = line[k]
        devex[r] = 1.0 + devex[r] / (pivot * pivot)
        values[leaving] = box[0, leaving] if gap > 0.0 else box[1, leaving]
        values[order[q]] += move
        order[n + r], order[q] = order[q], leaving
        pivots += 1
        work += 3 * (m + n)

    for k in range(n):
        duals[order[k]] = tableau[m, k] - ray * tableau[r, k]
    duals[order[n + r]] = ray
    return pivots, work + 0.2 * m * n


@kernel
def _certify(
    matrix: Floats, costs: Floats, scale: float, duals: Floats, box: Floats, cutoff: float
) -> float:
    m, n = matrix.shape
    bound = size = 0.0
    for j in range(n):
        duals[j] = costs[j]
    for i in range(m):
        y = duals[n + i] * scale
        if y != 0.0:
            bound += y * (box[0, n + i] if y > 0.0 else box[1, n + i])
            size += abs(y) * box[1, n + i]
            for j in range(n):
                duals[j] -= y * matrix[i, j]
    for j in range(n):
        term = duals[j] * (box[0, j] if duals[j] > 0.0 else box[1, j])
        bound += term
        size += abs(term)
    bound -= 1e-14 * size  # Room for the rounding of these sums.
    if not bound < np.inf:
        return 0.0
    for j in range(n):
        if bound + abs(duals[j]) * (1.0 - 1e-14) > cutoff:
            if duals[j] > 0.0:
                box[1, j] = box[0, j]
            else:
                box[0, j] = box[1, j]
    return bound
