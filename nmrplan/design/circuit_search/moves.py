"""The state of the local search over sets of circuits, and the compiled moves on it."""

from typing import NamedTuple

from nmrplan.compiled import inner
from nmrplan.design.circuit_search.packed import (
    AXES,
    DETECTOR,
    Ints,
    Reals,
    Rules,
    aim,
    below,
    copy,
    depth,
    lowest,
    measured,
    mutate,
    ones,
    price,
)
from nmrplan.spins.pauli import MAX_SPINS, X_MASK

COUNT, WORK, LOGGED, NEAR, RAISED, LAST = range(6)
"""The places in `Walk.tally`."""
TRIAL, PROPOSED, CHOSEN = range(3)
"""The places in `Walk.rows`."""
_MOST_BARE = 256
NEVER = -1e300


class Goals(NamedTuple):
    """The targets, as arrays, and how hard to try for them."""

    codes: Ints
    planes: Ints
    eligible: Ints
    depths: Ints
    """The most zz gates that a circuit may have for the sake of each target."""
    routes: Ints
    """By target and detector: a circuit whose steps bring it in reach, or has the detector -1."""
    trials: int
    """The changes that are tried on one circuit for one target."""
    climbs: int
    """The further targets that a new circuit is offered."""


class Walk(NamedTuple):
    circuits: Ints
    prices: Reals
    sets: Ints
    """For each circuit, the bits of the targets that it measures."""
    counts: Ints
    weights: Ints
    bare: Ints
    """The bits of the targets that no circuit measures."""
    seed: Ints
    tally: Ints
    log: Ints
    """The latest circuits that were taken, as a ring."""
    near: Ints
    """The targets that a change of one circuit can gain or lose."""
    near_planes: Ints
    rows: Ints
    bits: Ints


@inner
def tick(bits: Ints, counts: Ints, bare: Ints, change: int) -> None:
    """Count the targets of a circuit once more, or once less."""
    for word in range(len(bits)):
        rest = bits[word]
        while rest:
            target = 64 * word + lowest(rest)
            counts[target] += change
            if counts[target] == max(change, 0):
                bare[word] ^= rest & -rest
            rest &= rest - 1


@inner
def alone(walk: Walk, slot: int) -> int:
    """List in `near` the targets that only this circuit measures. Returns their weight."""
    bits, counts, weights, near, tally = (
        walk.sets[slot],
        walk.counts,
        walk.weights,
        walk.near,
        walk.tally,
    )
    found = weight = 0
    for word in range(len(bits)):
        rest = bits[word]
        while rest:
            target = 64 * word + lowest(rest)
            if counts[target] == 1:
                near[found] = target
                found += 1
                weight += weights[target]
            rest &= rest - 1
    tally[NEAR] = found
    tally[WORK] += found + len(bits)
    return int(weight)


@inner
def any_bit(bits: Ints, seed: Ints) -> int:
    """The place of a random bit that is set, or -1."""
    total = 0
    for word in range(len(bits)):
        total += ones(bits[word])
    skip = below(seed, total)
    for word in range(len(bits)):
        rest = bits[word]
        if skip < ones(rest):
            for _ in range(skip):
                rest &= rest - 1
            return 64 * word + lowest(rest)
        skip -= ones(rest)
    return -1


@inner
def propose(
    rules: Rules, goals: Goals, walk: Walk, slot: int, target: int, room: float, rate: float
) -> float:
    """Leave in the row PROPOSED the best of some changes that make a circuit measure `target`.

    Returns the weight gained, less `rate` times the rise in price, which stays within `room`.
    """
    near, planes, seed = walk.near, walk.near_planes, walk.seed
    before = alone(walk, slot)
    listed, most = walk.tally[NEAR], goals.depths[target]
    for k in range(listed):
        most = max(most, goals.depths[near[k]])
    limit = listed + _MOST_BARE
    for k in range(len(walk.bare)):
        word = (k + target // 64) % len(walk.bare)
        rest = walk.bare[word]
        while rest and listed < limit:
            near[listed] = 64 * word + lowest(rest)
            listed += 1
            rest &= rest - 1
    words = (listed + 63) // 64
    for word in range(words):
        for k in range(2 * rules.size):
            planes[word, k] = 0
    for k in range(listed):
        rest = goals.codes[near[k]] & X_MASK | goals.codes[near[k]] >> MAX_SPINS << rules.size
        while rest:
            planes[k // 64, lowest(rest)] |= 1 << k % 64
            rest &= rest - 1

    row, current, best = walk.rows[TRIAL], walk.circuits[slot], NEVER
    walk.tally[WORK] += listed + 4 * goals.trials
    for trial in range(goals.trials):
        route = goals.routes[target, below(seed, len(rules.prices))]
        copy(route if trial % 8 == 7 and route[DETECTOR] >= 0 else current, row)
        row[AXES], mutated = current[AXES], False
        while trial % 8 and trial % 8 < 7 and len(rules.menu) and not (mutated and below(seed, 4)):
            mutate(rules, row, seed)
            mutated = True
        if depth(row) > most:
            continue
        # A circuit that has changed in several ways at once is seldom worth a look.
        repairs = aim(rules, row, goals.codes[target], goals.eligible[target], seed)
        if repairs < 0 or (mutated and below(seed, 1 << 2 * min(repairs, 4))):
            continue
        rise = price(rules, row) - walk.prices[slot]
        if rise > room:
            continue
        gain = -before
        for word in range(words):
            rest = measured(rules, row, planes[word], walk.bits)
            while rest:
                gain += walk.weights[near[64 * word + lowest(rest)]]
                rest &= rest - 1
        walk.tally[WORK] += words * (rules.size + 8)
        if gain - rate * rise > best:
            best = gain - rate * rise
            copy(row, walk.rows[PROPOSED])
    return best


@inner
def put(rules: Rules, planes: Ints, walk: Walk, slot: int, row: Ints) -> None:
    """Replace a circuit, or add one after the last."""
    if slot < walk.tally[COUNT]:
        tick(walk.sets[slot], walk.counts, walk.bare, -1)
    else:
        walk.tally[COUNT] += 1
    copy(row, walk.circuits[slot])
    walk.prices[slot] = price(rules, row)
    for word in range(len(planes)):
        walk.sets[slot, word] = measured(rules, row, planes[word], walk.bits)
    tick(walk.sets[slot], walk.counts, walk.bare, 1)
    walk.tally[WORK] += 3 * len(planes) * rules.size


@inner
def remove(walk: Walk, slot: int) -> None:
    tick(walk.sets[slot], walk.counts, walk.bare, -1)
    last = walk.tally[COUNT] = walk.tally[COUNT] - 1
    copy(walk.circuits[last], walk.circuits[slot])
    walk.prices[slot] = walk.prices[last]
    for word in range(len(walk.bare)):
        walk.sets[slot, word] = walk.sets[last, word]
