"""Family `swaps`: at most one swap of an observed spin with another, then rotations."""

from nmrplan.design.circuit import Step
from nmrplan.design.families.family import Family, closed_family
from nmrplan.design.spec import Problem


def family(problem: Problem) -> Family:
    observed = {spin for detector in problem.detectors for spin in detector.observed}
    swaps = [Step(a, b) for a, b in problem.couplings if observed & {a, b}]
    return closed_family("swaps", problem, swaps)
