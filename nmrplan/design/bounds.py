"""Bounds by counting. They hold for a whole family, however few of its readouts were tried."""

from collections.abc import Iterator

import numpy as np

from nmrplan.design.circuit import moved
from nmrplan.design.families.family import Family
from nmrplan.design.spec import Problem
from nmrplan.spins.pauli import Paulis, support


def counting_bounds(problem: Problem, family: Family) -> tuple[int, float]:
    """The fewest experiments and the least cost that a cover could have."""
    prices = np.array([problem.costs.cost(d.nucleus, ()) for d in problem.detectors])
    count, cost, alone = 1, 0.0, np.zeros(len(prices), dtype=np.int64)
    for needs, yields in _classes(problem, family):
        needs, yields = needs[needs > 0], np.minimum(yields, needs)[:, needs > 0]
        if needs.size:
            fewest = -(-needs // yields.max(axis=0))
            count = max(count, int(fewest.max()))
            cost = max(cost, float((needs / (yields / prices[:, None]).max(axis=0)).max()))
            only = (yields > 0) & ((yields > 0).sum(axis=0) == 1)
            alone = np.maximum(alone, (only * fewest).max(axis=1))
    count = max(count, int(alone.sum()), 0 if problem.projective else _independent(problem))
    usable = family.reach.any(axis=1)
    cost = max(cost, float(alone @ prices + (count - alone.sum()) * prices[usable].min()))
    return count, round(cost, 9)


def _independent(problem: Problem) -> int:
    """The number of generators of a group of Paulis that are all targets, the identity apart.

    No Clifford readouts can do with fewer spectra. A detected term has one transverse spin, so all
    that a readout U measures anticommutes with U†(Z…Z)U. With fewer readouts than generators, some
    member of the group commutes with every one of those, and is never measured.
    """
    fitting, generators = np.append(0, problem.targets.codes), 0
    while len(fitting) > 1:
        # Keep one of each two Paulis that differ by the new generator, if both are there.
        partners = fitting ^ fitting[1]
        fitting = fitting[(fitting < partners) & np.isin(partners, fitting)]
        generators += 1
    return max([generators, *(2 * len(spins) for spins in problem.targets.subsystems)])


def _classes(problem: Problem, family: Family) -> Iterator[tuple[Paulis, Paulis]]:
    """Classes of targets: the size of each, and the most of it that one spectrum can show."""
    terms = np.array([len(detector.terms) for detector in problem.detectors])
    sole = family.reach & (family.reach.sum(axis=0) == 1)
    yield np.array([family.reach.shape[1]]), np.minimum(terms, family.reach.sum(axis=1))[:, None]
    yield sole.sum(axis=1), np.diag(terms)
    if not family.closed:
        return
    # Rotations and swaps take the Paulis of one support to those of one support.
    codes = problem.targets.codes
    _, firsts, needs = np.unique(support(codes), return_index=True, return_counts=True)
    shown = np.array(
        [np.bincount(support(d.terms), minlength=1 << problem.size) for d in problem.detectors]
    )
    yields = np.array(
        [np.minimum(shown[:, support(moved(codes[firsts], s))], needs) for s in family.openings]
    )
    yield needs, yields.max(axis=0)
    weights = np.bitwise_count(support(codes[firsts]))[:, None] == np.arange(problem.size + 1)
    yield needs @ weights, (yields @ weights).max(axis=0)
