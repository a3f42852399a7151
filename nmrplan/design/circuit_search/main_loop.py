"""The compiled local search over sets of circuits, with weights on the targets.

The set is kept cheaper than a budget. Each move takes a target that is not measured and changes
one circuit so that it is, if that gains weight; otherwise the unmeasured targets get heavier.
"""

from nmrplan.compiled import inner, kernel
from nmrplan.design.circuit_search.moves import (
    AFFECTED,
    CHOSEN,
    COUNT,
    LAST,
    LOGGED,
    NEVER,
    PROPOSED,
    RAISED,
    WORK,
    SearchState,
    TargetArrays,
    any_bit,
    list_unique,
    propose,
    put,
    remove,
)
from nmrplan.design.circuit_search.packed import (
    DETECTOR,
    CircuitRules,
    Ints,
    copy,
    lowest_bit,
    price,
    random_below,
    retarget,
)

LEAST_WEIGHT = 64
_MOST_SLOTS = 12
_POLISHES = 4


@inner
def _raise_weights(uncovered: Ints, weights: Ints, counters: Ints) -> None:
    for word in range(len(uncovered)):
        rest = uncovered[word]
        while rest:
            weights[64 * word + lowest_bit(rest)] += LEAST_WEIGHT // 4
            counters[RAISED] += 1
            rest &= rest - 1
    if counters[RAISED] > 2 * len(weights):  # old weights fade
        counters[RAISED] = 0
        for k in range(len(weights)):
            weights[k] = (3 * weights[k] + LEAST_WEIGHT) // 4


@inner
def _weakest(state: SearchState) -> int:
    """The circuit whose removal loses the least weight for its price."""
    weakest, least = 0, 1e300
    for slot in range(state.counters[COUNT]):
        loss = (list_unique(state, slot) + 1e-3) / state.prices[slot]
        if loss < least:
            weakest, least = slot, loss
    return weakest


@inner
def _new_circuit(
    rules: CircuitRules, targets: TargetArrays, row: Ints, target: int, room: float, seed: Ints
) -> bool:
    """Make `row` a new circuit for a target, if there is room for one."""
    first = random_below(seed, len(rules.prices))
    for k in range(len(rules.prices)):
        route = targets.routes[target, (first + k) % len(rules.prices)]
        if route[DETECTOR] >= 0:
            copy(route, row)
            spins = targets.eligible[target] & rules.spins_of[route[DETECTOR]]
            retarget(rules, row, targets.codes[target], spins, seed)
            if price(rules, row) <= room:
                return True
    return False


@inner
def _log(row: Ints, log: Ints, counters: Ints) -> None:
    copy(row, log[counters[LOGGED] % len(log)])
    counters[LOGGED] += 1


@kernel
def advance(
    rules: CircuitRules,
    targets: TargetArrays,
    state: SearchState,
    budget: float,
    fixed: int,
    work: int,
) -> bool:
    """Move until the circuits are a cover within `budget`, or the tally reaches `work`.

    With `fixed` of 0 or more, only fill the log: add a few circuits to so many, and start again.
    """
    counters, prices, seed = state.counters, state.prices, state.seed
    proposed, chosen = state.rows[PROPOSED], state.rows[CHOSEN]
    while counters[WORK] < work:
        count, target, room = counters[COUNT], any_bit(state.uncovered, seed), budget
        for slot in range(count):
            room -= prices[slot]
        counters[WORK] += 10 + count // 4 + len(state.uncovered)

        if fixed >= 0 and (target < 0 or not random_below(seed, 5)):
            while counters[COUNT] > fixed:
                remove(state, counters[COUNT] - 1)

        elif room < 0 and count:
            remove(state, _weakest(state))

        elif target < 0:  # a cover: make it cheaper while it stays one
            for slot in range(count - 1, -1, -1):
                if not list_unique(state, slot):
                    remove(state, slot)
            for turn in range(_POLISHES * counters[COUNT]):
                slot = turn // _POLISHES
                if list_unique(state, slot):
                    target = state.affected[random_below(seed, counters[AFFECTED])]
                    if propose(rules, targets, state, slot, target, -1e-9, 1e-12) > 0:
                        put(rules, targets.planes, state, slot, proposed)
            return True

        elif count < len(prices) and _new_circuit(rules, targets, chosen, target, room, seed):
            put(rules, targets.planes, state, count, chosen)
            for _ in range(targets.extensions):  # towards more weight for the price
                target, own = any_bit(state.uncovered, seed), prices[count]
                rate = list_unique(state, count) / own
                if (
                    target >= 0
                    and propose(rules, targets, state, count, target, room - own, rate) >= 0
                ):
                    put(rules, targets.planes, state, count, proposed)
            _log(state.circuits[count], state.log, counters)

        else:
            first, tried = random_below(seed, count), min(count, _MOST_SLOTS)
            changed, best, weight, paid = -1, NEVER, 0, 1e-300
            for k in range(tried):
                weight += list_unique(state, (first + k) % count)
                paid += prices[(first + k) % count]
            for k in range(tried):
                slot = (first + k) % count
                if slot != counters[LAST] or count < 4:
                    score = propose(rules, targets, state, slot, target, room, weight / paid)
                    if score > best:
                        changed, best = slot, score
                        copy(proposed, chosen)
            counters[LAST] = changed if best >= 0 else -1
            if best >= 0:
                put(rules, targets.planes, state, changed, chosen)
                _log(chosen, state.log, counters)
            elif (
                changed < 0 and count and not random_below(seed, 16)
            ):  # none can afford this target
                remove(state, _weakest(state))
            if best <= 0:
                _raise_weights(state.uncovered, state.weights, counters)
    return False
