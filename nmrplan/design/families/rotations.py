"""Family `rotations`: nothing, rx or ry on each spin."""

from nmrplan.design.families.family import Family, closed_family
from nmrplan.design.spec import Problem


def family(problem: Problem) -> Family:
    return closed_family("rotations", problem, ())
