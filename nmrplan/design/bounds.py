"""Bounds by counting. They hold for a whole family, however few of its readouts were tried."""

from collections.abc import Iterator

import numpy as np

from nmrplan.design.circuit import moved
from nmrplan.design.families.family import Family
from nmrplan.design.spec import Spec
from nmrplan.spins.pauli import Paulis, support


def counting_bounds(spec: Spec, family: Family) -> tuple[int, float]:
    """The fewest experiments and the least cost that a cover could have."""
    prices = np.array([spec.costs.cost(d.nucleus, ()) for d in spec.detectors])
    count, cost, alone = 1, 0.0, np.zeros(len(prices), dtype=np.int64)
    for needs, yields in _classes(spec, family):
        needs, yields = needs[needs > 0], np.minimum(yields, needs)[:, needs > 0]
        if needs.size:
            fewest = -(-needs // yields.max(axis=0))
            count = max(count, int(fewest.max()))
            cost = max(cost, float((needs / (yields / prices[:, None]).max(axis=0)).max()))
            only = (yields > 0) & ((yields > 0).sum(axis=0) == 1)
            alone = np.maximum(alone, (only * fewest).max(axis=1))
    count = max(count, int(alone.sum()), 0 if spec.projective else _independent(spec))
    usable = family.reach.any(axis=1)
    cost = max(cost, float(alone @ prices + (count - alone.sum()) * prices[usable].min()))
    return count, round(cost, 9)


def _independent(spec: Spec) -> int:
    """The number of generators of a group of Paulis that are all targets, the identity apart.

    No Clifford readouts can do with fewer spectra. A detected term has one transverse spin, so all
    that a readout U measures anticommutes with U†(Z…Z)U. With fewer readouts than generators, some
    member of the group commutes with every one of those, and is never measured.
    """
    fitting, generators = np.append(0, spec.targets.codes), 0
    while len(fitting) > 1:
        # Keep one of each two Paulis that differ by the new generator, if both are there.
        partners = fitting ^ fitting[1]
        fitting = fitting[(fitting < partners) & np.isin(partners, fitting)]
        generators += 1
    return max([generators, *(2 * len(spins) for spins in spec.targets.subsystems)])


def _classes(spec: Spec, family: Family) -> Iterator[tuple[Paulis, Paulis]]:
    """Classes of targets: the size of each, and the most of it that one spectrum can show."""
    terms = np.array([len(detector.terms) for detector in spec.detectors])
    sole = family.reach & (family.reach.sum(axis=0) == 1)
    yield np.array([family.reach.shape[1]]), np.minimum(terms, family.reach.sum(axis=1))[:, None]
    yield sole.sum(axis=1), np.diag(terms)
    if not family.closed:
        return
    # Rotations and swaps take the Paulis of one support to those of one support.
    codes = spec.targets.codes
    _, firsts, needs = np.unique(support(codes), return_index=True, return_counts=True)
    shown = np.array(
        [np.bincount(support(d.terms), minlength=1 << spec.size) for d in spec.detectors]
    )
    yields = np.array(
        [np.minimum(shown[:, support(moved(codes[firsts], s))], needs) for s in family.prefixes]
    )
    yield needs, yields.max(axis=0)
    weights = np.bitwise_count(support(codes[firsts]))[:, None] == np.arange(spec.size + 1)
    yield needs @ weights, (yields @ weights).max(axis=0)
