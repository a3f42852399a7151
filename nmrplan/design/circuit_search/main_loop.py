"""The compiled local search over sets of circuits, with weights on the targets.

The set is kept cheaper than a budget. Each move takes a target that is not measured and changes
one circuit so that it is, if that gains weight; otherwise the unmeasured targets get heavier.
"""

from nmrplan.compiled import inner, kernel
from nmrplan.design.circuit_search.moves import (
    CHOSEN,
    COUNT,
    LAST,
    LOGGED,
    NEAR,
    NEVER,
    PROPOSED,
    RAISED,
    WORK,
    Goals,
    Walk,
    alone,
    any_bit,
    propose,
    put,
    remove,
)
from nmrplan.design.circuit_search.packed import (
    DETECTOR,
    Ints,
    Rules,
    aim,
    below,
    copy,
    lowest,
    price,
)

LEAST_WEIGHT = 64
_MOST_SLOTS = 12
_POLISHES = 4


@inner
def _raise_weights(bare: Ints, weights: Ints, tally: Ints) -> None:
    for word in range(len(bare)):
        rest = bare[word]
        while rest:
            weights[64 * word + lowest(rest)] += LEAST_WEIGHT // 4
            tally[RAISED] += 1
            rest &= rest - 1
    if tally[RAISED] > 2 * len(weights):  # old weights fade
        tally[RAISED] = 0
        for k in range(len(weights)):
            weights[k] = (3 * weights[k] + LEAST_WEIGHT) // 4


@inner
def _weakest(walk: Walk) -> int:
    """The circuit whose removal loses the least weight for its price."""
    weakest, least = 0, 1e300
    for slot in range(walk.tally[COUNT]):
        loss = (alone(walk, slot) + 1e-3) / walk.prices[slot]
        if loss < least:
            weakest, least = slot, loss
    return weakest


@inner
def _fresh(rules: Rules, goals: Goals, row: Ints, target: int, room: float, seed: Ints) -> bool:
    """Make `row` a new circuit for a target, if there is room for one."""
    first = below(seed, len(rules.prices))
    for k in range(len(rules.prices)):
        route = goals.routes[target, (first + k) % len(rules.prices)]
        if route[DETECTOR] >= 0:
            copy(route, row)
            spins = goals.eligible[target] & rules.spins_of[route[DETECTOR]]
            aim(rules, row, goals.codes[target], spins, seed)
            if price(rules, row) <= room:
                return True
    return False


@inner
def _note(row: Ints, log: Ints, tally: Ints) -> None:
    copy(row, log[tally[LOGGED] % len(log)])
    tally[LOGGED] += 1


@kernel
def advance(rules: Rules, goals: Goals, walk: Walk, budget: float, fixed: int, work: int) -> bool:
    """Move until the circuits are a cover within `budget`, or the tally reaches `work`.

    With `fixed` of 0 or more, only fill the log: add a few circuits to so many, and start again.
    """
    tally, prices, seed = walk.tally, walk.prices, walk.seed
    proposed, chosen = walk.rows[PROPOSED], walk.rows[CHOSEN]
    while tally[WORK] < work:
        count, target, room = tally[COUNT], any_bit(walk.bare, seed), budget
        for slot in range(count):
            room -= prices[slot]
        tally[WORK] += 10 + count // 4 + len(walk.bare)

        if fixed >= 0 and (target < 0 or not below(seed, 5)):
            while tally[COUNT] > fixed:
                remove(walk, tally[COUNT] - 1)

        elif room < 0 and count:
            remove(walk, _weakest(walk))

        elif target < 0:  # a cover: make it cheaper while it stays one
            for slot in range(count - 1, -1, -1):
                if not alone(walk, slot):
                    remove(walk, slot)
            for turn in range(_POLISHES * tally[COUNT]):
                slot = turn // _POLISHES
                if alone(walk, slot):
                    target = walk.near[below(seed, tally[NEAR])]
                    if propose(rules, goals, walk, slot, target, -1e-9, 1e-12) > 0:
                        put(rules, goals.planes, walk, slot, proposed)
            return True

        elif count < len(prices) and _fresh(rules, goals, chosen, target, room, seed):
            put(rules, goals.planes, walk, count, chosen)
            for _ in range(goals.climbs):  # towards more weight for the price
                target, own = any_bit(walk.bare, seed), prices[count]
                rate = alone(walk, count) / own
                if (
                    target >= 0
                    and propose(rules, goals, walk, count, target, room - own, rate) >= 0
                ):
                    put(rules, goals.planes, walk, count, proposed)
            _note(walk.circuits[count], walk.log, tally)

        else:
            first, tried = below(seed, count), min(count, _MOST_SLOTS)
            changed, best, weight, paid = -1, NEVER, 0, 1e-300
            for k in range(tried):
                weight += alone(walk, (first + k) % count)
                paid += prices[(first + k) % count]
            for k in range(tried):
                slot = (first + k) % count
                if slot != tally[LAST] or count < 4:
                    score = propose(rules, goals, walk, slot, target, room, weight / paid)
                    if score > best:
                        changed, best = slot, score
                        copy(proposed, chosen)
            tally[LAST] = changed if best >= 0 else -1
            if best >= 0:
                put(rules, goals.planes, walk, changed, chosen)
                _note(chosen, walk.log, tally)
            elif changed < 0 and count and not below(seed, 16):  # none can afford this target
                remove(walk, _weakest(walk))
            if best <= 0:
                _raise_weights(walk.bare, walk.weights, tally)
    return False
