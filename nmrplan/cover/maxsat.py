"""The cover as weighted MaxSAT, solved by PySAT's RC2 under a budget."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from pysat.examples.rc2 import RC2
from pysat.formula import WCNF

from nmrplan.cover.costs import whole_costs
from nmrplan.cover.instance import Instance, Ints


class _Spent(Exception):
    pass


class _Oracle:
    def __init__(self, solver: Any, work: float) -> None:
        self.solver, self.work = solver, work

    def __getattr__(self, name: str) -> Any:
        return getattr(self.solver, name)

    def solve(self, assumptions: Sequence[int] = (), **_: Any) -> bool:
        while True:
            self.work -= 300
            if self.solver.accum_stats()["propagations"] > self.work:
                raise _Spent
            self.solver.prop_budget(100_000)
            answer = self.solver.solve_limited(assumptions, expect_interrupt=True)
            if answer is not None:
                return bool(answer)

    solve_limited = solve


def rc2(instance: Instance, work: float) -> tuple[Ints | None, float]:
    weights, unit = whole_costs(instance.costs)
    formula = WCNF()
    for row in range(instance.rows):
        formula.append((instance.columns_of(row) + 1).tolist())
    for j, weight in enumerate(weights, 1):
        if weight:
            formula.append([-j], weight=weight)
    with RC2(formula, solver="m22", exhaust=True, minz=True) as solver:
        solver.oracle = _Oracle(solver.oracle, work)
        try:
            model = solver.compute()
        except _Spent:
            return None, float(solver.cost * unit)
        return np.array([v - 1 for v in model if v > 0], np.int64), float(solver.cost * unit)
