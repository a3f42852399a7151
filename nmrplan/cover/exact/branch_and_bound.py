"""Branch and bound on the linear relaxation, one cube at a time."""

from collections.abc import Callable, Iterator

import numpy as np

from nmrplan.cover.costs import class_floors
from nmrplan.cover.exact.parity import Cuts
from nmrplan.cover.exact.simplex import LinearProgram
from nmrplan.cover.instance import NO_SETS, Floats, Instance, Ints
from nmrplan.cover.symmetry import Cube

_NODE_WORK = 25_000
"""What the Python around one relaxation costs."""


class BranchAndBound:
    """Searches for covers that cost at most `cutoff`, which the caller may lower at any time.

    With nearly equal costs the relaxation gains most by using a fraction of a set, so the number
    of sets in all, and in each class of costs, are variables too, and are branched on first.
    """

    def __init__(
        self, instance: Instance, jitter: float, stop: Ints, cuts: Cuts | None = None
    ) -> None:
        """With `cuts`, the relaxation is of those in place of the rows."""
        self.instance, self.jitter, self.stop = instance, jitter, stop
        self.cutoff = np.inf
        self.fewest = 0
        """Every cover is known to have this many sets."""
        self._matrix = np.zeros((instance.rows, instance.columns), bool)
        self._matrix[instance.indices, np.repeat(np.arange(instance.columns), instance.sizes)] = 1
        self._lines = self._matrix if cuts is None else cuts.matrix.toarray()
        self._needs = np.ones(instance.rows, np.int64) if cuts is None else cuts.needs
        floors = class_floors(instance.costs)
        counted = floors is not None and np.ptp(instance.costs) > 0
        levels = sorted(set(floors.tolist())) if floors is not None else [0.0]
        self._counts = instance.costs >= np.array(levels)[:, None]
        self._branching_counts = len(levels) if counted else 0
        self._typical = float(np.sort(instance.costs)[instance.columns // 2])
        # The rise of the bound for each unit that a set was pushed down or up, and the trials.
        self._rises = np.full((2, instance.columns), 1e-6)
        self._trials = np.full((2, instance.columns), 1e-6)

    def root_bound(self, upper: float, cube: Cube | None = None) -> tuple[float, float]:
        """The relaxation's bound on covers that cost at most `upper`; and the work spent."""
        taken, free = (cube.taken, cube.free) if cube else (NO_SETS, True)
        sets = np.flatnonzero(free & (self.instance.costs <= upper))
        spent = self.instance.cost_of(taken)
        if not sets.size:
            return spent, 0.0
        program, box = self._program(sets, taken)
        bound, work = program.solve(box, upper - spent, self.stop)
        return spent + bound, work

    def _program(self, sets: Ints, taken: Ints) -> tuple[LinearProgram, Floats]:
        needs = self._needs - self._lines[:, taken].sum(axis=1)
        matrix = np.minimum(self._lines[needs > 0][:, sets], needs[needs > 0, None])
        lines = np.vstack([self._counts[:, sets], matrix]).astype(np.float64)
        box = np.zeros((2, len(sets) + len(lines)))
        box[0, len(sets)] = max(self.fewest - len(taken), 0)
        box[0, len(sets) + len(self._counts) :] = needs[needs > 0]
        box[1] = np.maximum(np.append(np.ones(len(sets)), lines.sum(axis=1)), box[0])
        return LinearProgram(lines, self.instance.costs[sets], self.jitter), box

    def search(self, cube: Cube, found: Callable[[Ints], None]) -> Iterator[float]:
        """Yields the work of each node. `found` has to lower the cutoff below the cover it gets."""
        spent = self.instance.cost_of(cube.taken)
        uncovered = self._matrix[~self._matrix[:, cube.taken].any(axis=1)]
        if not len(uncovered):
            if spent <= self.cutoff:
                found(cube.taken)
            return
        affordable = spent + self.instance.costs <= self.cutoff
        sets = np.flatnonzero(cube.free & affordable & uncovered.any(axis=0))
        matrix, n = uncovered[:, sets], len(sets)
        if not matrix.any(axis=1).all() or len(cube.taken) + n < self.fewest:
            return
        program, box = self._program(sets, cube.taken)
        # A node: its box, its parent's bound, and the branch that made it (side, set, distance).
        stack = [(box, 0.0, 0, 0, 0.0)]
        while stack:
            box, parent, side, pushed, distance = stack.pop()
            cutoff = self.cutoff - spent
            if parent > cutoff:
                continue
            bound, work = program.solve(box, cutoff, self.stop)
            yield work + _NODE_WORK
            if distance:
                rise = max(min(bound, cutoff) - parent, 0) / self._typical
                self._rises[side, pushed] += min(rise, 1e9) / distance
                self._trials[side, pushed] += 1
            if bound > cutoff:
                continue
            width = n + self._branching_counts
            low, high = box[:, :width]
            x = np.minimum(np.maximum(program.values[:width], low), high)
            fraction = x - np.floor(x)
            split = np.minimum(fraction, 1 - fraction) > 1e-6
            if split[n:].any():
                v, learn = n + int(split[n:].argmax()), False
            elif split.any():
                rises = self._rises[:, sets] / self._trials[:, sets]
                rises = rises * (fraction[:n], 1 - fraction[:n]) + 1e-9
                v, learn = int((rises[0] * rises[1] * split[:n]).argmax()), True
            else:
                picked = x[:n] > 0.5
                cover = np.concatenate([cube.taken, sets[picked]])
                if (
                    matrix[:, picked].any(axis=1).all()
                    and self.instance.cost_of(cover) <= self.cutoff
                ):
                    found(cover)
                # Whole values settle the node only if the certified bound agrees.
                open_ = low[:n] < high[:n]
                if bound > self.cutoff - spent or not open_.any():
                    continue
                v, learn = int((open_ * (1 + x[:n])).argmax()), False
                x[v] = 0.5
            down, up = box, box.copy()
            down[1, v] = np.floor(x[v])
            up[0, v] = down[1, v] + 1
            column = int(sets[v]) if learn else 0
            stack.append((down, bound, 0, column, learn * float(fraction[v])))
            stack.append((up, bound, 1, column, learn * float(1 - fraction[v])))
