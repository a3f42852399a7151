"""The compiled local search over sets of circuits, with weights on the targets.

The set is kept cheaper than a budget. Each move takes a target that is not measured and changes
one circuit so that it is, at the least loss of weight; targets that stay unmeasured gain weight.
"""

from typing import NamedTuple

from nmrplan.cover.compiled import kernel
from nmrplan.design.kernels import (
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
from nmrplan.spins.pauli import MAX_SPINS

COUNT, WORK, LAST, LOGGED, NEAR = range(5)
"""The places in `Walk.tally`."""
MOST_BARE = 256
"""How many of the unmeasured targets a move looks at."""
TRIAL, PROPOSED, CHOSEN = range(3)


class Goals(NamedTuple):
    """The targets, or under a symmetry one of each orbit. A circuit then stands for its images."""

    codes: Ints
    """By target and image."""
    planes: Ints
    eligible: Ints
    depths: Ints
    """The most zz gates that a circuit may have for the sake of each target."""
    witnesses: Ints
    """By target and detector: a circuit that measures it, or one with the detector -1."""
    trials: int
    slots: int
    climbs: int
    repair: int
    pull: float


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
    """The targets that a move can gain or lose."""
    near_planes: Ints
    rows: Ints
    bits: Ints


@kernel
def _tally(walk: Walk, slot: int, change: int) -> None:
    for word in range(walk.sets.shape[1]):
        rest = walk.sets[slot, word]
        while rest:
            target = 64 * word + lowest(rest)
            walk.counts[target] += change
            if walk.counts[target] == max(change, 0):
                walk.bare[word] ^= rest & -rest
            rest &= rest - 1


@kernel
def put(rules: Rules, goals: Goals, walk: Walk, slot: int, row: Ints) -> None:
    """Replace a circuit, or add one after the last."""
    if slot < walk.tally[COUNT]:
        _tally(walk, slot, -1)
    else:
        walk.tally[COUNT] += 1
    copy(row, walk.circuits[slot])
    walk.prices[slot] = price(rules, row)
    for word in range(len(goals.planes)):
        walk.sets[slot, word] = measured(rules, row, goals.planes, word, walk.bits)
    _tally(walk, slot, 1)
    walk.tally[WORK] += len(goals.planes) * (goals.codes.shape[1] + 2) * rules.size


@kernel
def _alone(walk: Walk, slot: int) -> int:
    """List in `near` the targets that only this circuit measures. Returns their weight."""
    found = weight = 0
    for word in range(walk.sets.shape[1]):
        rest = walk.sets[slot, word]
        while rest:
            target = 64 * word + lowest(rest)
            walk.near[found] = target
            found += walk.counts[target] == 1
            weight += walk.weights[target] * (walk.counts[target] == 1)
            rest &= rest - 1
    walk.tally[NEAR] = found
    walk.tally[WORK] += found + walk.sets.shape[1]
    return int(weight)


@kernel
def _drop(walk: Walk, free_only: bool) -> bool:
    """Remove the circuit that loses the least weight for its price."""
    slot, least = 0, 1e300
    for other in range(walk.tally[COUNT]):
        loss = (_alone(walk, other) + 1e-3) / walk.prices[other]
        if loss < least:
            slot, least = other, loss
    if free_only and _alone(walk, slot):
        return False
    _tally(walk, slot, -1)
    walk.tally[COUNT] -= 1
    last = walk.tally[COUNT]
    copy(walk.circuits[last], walk.circuits[slot])
    walk.prices[slot] = walk.prices[last]
    for word in range(walk.sets.shape[1]):
        walk.sets[slot, word] = walk.sets[last, word]
    return True


@kernel
def _any_bare(walk: Walk) -> int:
    total = 0
    for word in walk.bare:
        total += ones(word)
    skip = below(walk.seed, total)
    for word in range(len(walk.bare)):
        rest = walk.bare[word]
        if skip < ones(rest):
            for _ in range(skip):
                rest &= rest - 1
            return 64 * word + lowest(rest)
        skip -= ones(rest)
    return -1


@kernel
def _propose(
    rules: Rules, goals: Goals, walk: Walk, slot: int, target: int, room: float, rate: float
) -> float:
    """Leave in the row PROPOSED the best of some changes that make a circuit measure `target`.

    Returns the weight gained, less `rate` times the rise in price, which stays within `room`.
    """
    before, most = _alone(walk, slot), goals.depths[target]
    size, images, near = rules.size, goals.codes.shape[1], walk.tally[NEAR]
    for k in range(near):
        most = max(most, goals.depths[walk.near[k]])
    limit = near + MOST_BARE
    for k in range(len(walk.bare)):
        word = (k + target // 64) % len(walk.bare)
        rest = walk.bare[word]
        while rest and near < limit:
            walk.near[near] = 64 * word + lowest(rest)
            near += 1
            rest &= rest - 1
    words = (near + 63) // 64
    for word in range(words):
        for image in range(images):
            for k in range(2 * size):
                shift, plane = k if k < size else k - size + MAX_SPINS, 0
                for bit in range(min(64, near - 64 * word)):
                    plane |= (goals.codes[walk.near[64 * word + bit], image] >> shift & 1) << bit
                walk.near_planes[word, image, k] = plane
    work = near * images * size // 4 + 4 * goals.trials

    row, current, best = walk.rows[TRIAL], walk.circuits[slot], -1e300
    for trial in range(goals.trials):
        image, changes = below(walk.seed, images), 0
        copy(current, row)
        if trial == 0 or trial % 8 == 7:
            witness = goals.witnesses[target, below(walk.seed, len(rules.prices))]
            if trial and witness[DETECTOR] >= 0:  # its steps, with this circuit's axes
                axes, image = row[2], 0
                copy(witness, row)
                row[2] = axes
        elif len(rules.menu):
            while not changes or not below(walk.seed, 4):
                mutate(rules, row, walk.seed)
                changes += 1
        if depth(row) > most:
            continue
        repairs = aim(rules, row, goals.codes[target, image], goals.eligible[target], walk.seed)
        if repairs < 0 or (changes and below(walk.seed, 1 << goals.repair * min(repairs, 4))):
            continue
        rise = price(rules, row) - walk.prices[slot]
        if rise > room:
            continue
        gain = -before
        for word in range(words):
            rest = measured(rules, row, walk.near_planes, word, walk.bits)
            while rest:
                gain += walk.weights[walk.near[64 * word + lowest(rest)]]
                rest &= rest - 1
        work += words * (images * size + 8)
        if gain - rate * rise > best:
            best = gain - rate * rise
            copy(row, walk.rows[PROPOSED])
    walk.tally[WORK] += work
    return best


@kernel
def _add(rules: Rules, goals: Goals, walk: Walk, target: int, room: float) -> bool:
    """Add a circuit for `target`, and climb to one that measures more for its price."""
    slot, first = walk.tally[COUNT], below(walk.seed, len(rules.prices))
    for k in range(len(rules.prices)):
        witness = goals.witnesses[target, (first + k) % len(rules.prices)]
        if witness[DETECTOR] >= 0 and price(rules, witness) <= room:
            put(rules, goals, walk, slot, witness)
            for _ in range(goals.climbs):
                other, own = _any_bare(walk), walk.prices[slot]
                if other < 0:
                    break
                rate = _alone(walk, slot) / own
                if _propose(rules, goals, walk, slot, other, room - own, rate) >= 0:
                    put(rules, goals, walk, slot, walk.rows[PROPOSED])
            return True
    return False


@kernel
def _polish(rules: Rules, goals: Goals, walk: Walk) -> None:
    """Make a cover cheaper while it stays one."""
    while _drop(walk, walk.tally[COUNT] > 0):
        pass
    for slot in range(walk.tally[COUNT]):
        for _ in range(min(goals.climbs, 4)):
            if _alone(walk, slot):
                target = walk.near[below(walk.seed, walk.tally[NEAR])]
                if _propose(rules, goals, walk, slot, target, -1e-9, 1e-12) > 0:
                    put(rules, goals, walk, slot, walk.rows[PROPOSED])


@kernel
def advance(rules: Rules, goals: Goals, walk: Walk, budget: float, work: int) -> bool:
    """Move until the circuits are a cover within `budget`, or the tally reaches `work`."""
    while walk.tally[WORK] < work:
        count, total, weight = walk.tally[COUNT], 0.0, 0
        for slot in range(count):
            total += walk.prices[slot]
        walk.tally[WORK] += 10 + count // 4 + len(walk.bare)
        if total > budget and count:
            _drop(walk, total < 0)
            continue
        target = _any_bare(walk)
        if target < 0:
            _polish(rules, goals, walk)
            return True
        if count < len(walk.circuits) and _add(rules, goals, walk, target, budget - total):
            continue
        first, tried = below(walk.seed, count), min(count, goals.slots)
        chosen, best, paid = -1, -1e299, 1e-300
        for k in range(tried):
            weight += _alone(walk, (first + k) % count)
            paid += walk.prices[(first + k) % count]
        for k in range(tried):
            slot = (first + k) % count
            if slot != walk.tally[LAST] or count < 4:
                rate = goals.pull * weight / paid
                score = _propose(rules, goals, walk, slot, target, budget - total, rate)
                if score > best:
                    chosen, best = slot, score
                    copy(walk.rows[PROPOSED], walk.rows[CHOSEN])
        walk.tally[LAST] = chosen
        if chosen >= 0:
            put(rules, goals, walk, chosen, walk.rows[CHOSEN])
            copy(walk.rows[CHOSEN], walk.log[walk.tally[LOGGED] % len(walk.log)])
            walk.tally[LOGGED] += 1
        elif count and not below(walk.seed, 16):  # no circuit can afford this target: make room
            _drop(walk, total < 0)
        for word in range(len(walk.bare)):
            rest = walk.bare[word]
            while rest:
                walk.weights[64 * word + lowest(rest)] += 1
                rest &= rest - 1
    return False
