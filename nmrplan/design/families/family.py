"""What a readout family has to say about itself."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from nmrplan.design.circuit import Step, Steps, depth_of, moved
from nmrplan.design.spec import Problem
from nmrplan.spins.pauli import support


@dataclass(frozen=True, eq=False)
class Family:
    """A readout is some two-spin steps, then any rotations, then one of the detectors."""

    name: str
    openings: Sequence[Steps]
    """The rows of steps that are tried one by one, where the problem is small enough."""
    closed: bool
    """Whether the openings are the whole family. If so, they hold nothing but swaps."""
    menu: Sequence[Step]
    """The steps that the search may add to a readout."""
    depth: int
    """The most zz gates that the search puts into a readout, unless a target needs more."""
    reach: NDArray[np.bool_]
    """For each detector and target: whether some readout of the family measures it."""
    route: Callable[[int, int], Steps]
    """For a detector and a target in its reach: the fewest steps after which rotations suffice."""

    @property
    def missed(self) -> NDArray[np.intp]:
        """The targets that are out of reach."""
        return np.flatnonzero(~self.reach.any(axis=0))


def closed_family(name: str, problem: Problem, menu: Sequence[Step]) -> Family:
    """The family of at most one step from a menu."""
    codes, costs = problem.targets.codes, problem.costs
    openings: list[Steps] = [(), *((step,) for step in menu)]
    openings.sort(key=lambda steps: sum(costs.gate_s(step.a, step.b) for step in steps))
    first = np.full((len(problem.detectors), len(codes)), -1)
    for index, steps in reversed(list(enumerate(openings))):
        readers = problem.readers[support(moved(codes, steps))] & problem.eligible
        for row, detector in zip(first, problem.detectors, strict=True):
            row[readers & detector.mask != 0] = index
    return Family(
        name=name,
        openings=openings,
        closed=True,
        menu=menu,
        depth=max(map(depth_of, openings)),
        reach=first >= 0,
        route=lambda detector, target: openings[first[detector, target]],
    )
