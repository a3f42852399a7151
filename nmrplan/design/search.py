"""The search for problems whose readouts are too many to list."""

from nmrplan.design.families.family import Family
from nmrplan.design.problem import Problem
from nmrplan.design.race import Race
from nmrplan.design.walker import SAME, Space, Walker

_CHUNK = 1_000_000
_ROUND = 20_000_000
_ROUNDS = 4


def search(problem: Problem, family: Family, race: Race) -> None:
    space = Space(problem, family)
    walker = Walker(space, [SAME], race.settings.seed)
    budget = 1e300
    while walker.work < _ROUND * _ROUNDS and not race.over():
        if cover := walker.advance(budget, _CHUNK):
            race.offer(cover)
            race.greedy = race.greedy or cover
            budget = space.price(cover) - 0.5 * space.rules.prices[:, 0].min()
