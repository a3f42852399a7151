"""One run of the local search: its arrays, and the way between them and circuits."""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from nmrplan.design.circuit import Circuit, Step, Z, depth_of, letters_on, placed
from nmrplan.design.circuit_search import packed
from nmrplan.design.circuit_search.main_loop import LEAST_WEIGHT, advance
from nmrplan.design.circuit_search.moves import COUNT, LOGGED, WORK, Goals, Walk
from nmrplan.design.circuit_search.packed import Ints, Reals, Rules
from nmrplan.design.families.family import Family
from nmrplan.design.spec import Problem
from nmrplan.spins.gates import Gate
from nmrplan.spins.pauli import MAX_SPINS, X_MASK

_LOG_SIZE = 4096


class Space:
    """The circuits of a family, prepared once for all runs."""

    def __init__(self, problem: Problem, family: Family) -> None:
        self.problem, self.family, self.rules = problem, family, _rules(problem, family)
        codes = problem.targets.codes
        shifts = np.arange(problem.size)
        self.planes = _words(codes[:, None] >> np.append(shifts, MAX_SPINS + shifts) & 1)
        routes = {(d, t): family.route(d, t) for d, t in np.argwhere(family.reach).tolist()}
        depths = np.full(family.reach.shape, 1 << 30)
        depths[family.reach] = [depth_of(steps) for steps in routes.values()]
        self.depths = np.maximum(depths.min(axis=0), family.depth)
        self.width = packed.STEPS + int(self.depths.max()) + 1
        pairs = family.reach & (depths <= self.depths)
        rows = np.full((*pairs.shape, self.width), -1)
        rows[pairs] = self.encode_all(
            Circuit(d, routes[d, t], (Z,) * problem.size) for d, t in np.argwhere(pairs).tolist()
        )
        self.goals = Goals(
            codes=codes,
            planes=self.planes,
            eligible=problem.eligible,
            depths=self.depths,
            routes=np.ascontiguousarray(rows.swapaxes(0, 1)),
            trials=48 if family.menu else 4,
            climbs=40,
        )

    def encode(self, circuit: Circuit) -> Ints:
        axes = sum(placed(letter, spin) for spin, letter in enumerate(circuit.axes))
        row = [circuit.detector, len(circuit.steps), axes, *map(_packed, circuit.steps)]
        return np.array(row + [0] * (self.width - len(row)), dtype=np.int64)

    def encode_all(self, circuits: Iterable[Circuit]) -> Ints:
        return np.array(list(map(self.encode, circuits)), dtype=np.int64).reshape(-1, self.width)

    def decode(self, row: Ints) -> Circuit:
        detector, length, axes, *steps = row.tolist()
        return Circuit(
            detector,
            tuple(Step(s & 15, s >> 4 & 15, s >> 8 & 3, s >> 10) for s in steps[:length]),
            tuple(letters_on(axes, spin) for spin in range(self.problem.size)),
        )

    def survey(self, rows: Ints) -> tuple[Ints, Reals]:
        """For each circuit: the bits of the targets that it measures, and its price."""
        sets, prices = np.zeros((len(rows), len(self.planes)), dtype=np.int64), np.zeros(len(rows))
        scratch = np.zeros(2 * self.problem.size, dtype=np.int64)
        packed.survey(self.rules, rows, self.planes, scratch, sets, prices)
        return sets, prices

    def price(self, circuits: Iterable[Circuit]) -> float:
        """What circuits cost by the search's own reckoning."""
        return math.fsum(self.survey(self.encode_all(circuits))[1])


class Walker:
    """A search that begins with the circuits `start`."""

    def __init__(self, space: Space, start: Sequence[Circuit], *seed: int) -> None:
        targets, words = len(space.goals.codes), len(space.planes)
        slots = max(targets, len(start))

        def zeros(*shape: int) -> Ints:
            return np.zeros(shape, dtype=np.int64)

        circuits, sets, prices = zeros(slots, space.width), zeros(slots, words), np.zeros(slots)
        circuits[: len(start)] = space.encode_all(start)
        sets[: len(start)], prices[: len(start)] = space.survey(circuits[: len(start)])
        counts = np.bincount(members(sets[: len(start)]), minlength=targets).astype(np.int64)
        self.space, self._started = space, len(start)
        self._walk = Walk(
            circuits=circuits,
            prices=prices,
            sets=sets,
            counts=counts,
            weights=zeros(targets) + LEAST_WEIGHT,
            bare=_words((counts == 0).astype(np.int64)),
            seed=np.random.PCG64(seed).random_raw(1).view(np.int64),
            tally=zeros(6),
            log=zeros(_LOG_SIZE, space.width),
            near=zeros(targets),
            near_planes=np.zeros_like(space.planes),
            rows=zeros(3, space.width),
            bits=zeros(2 * space.problem.size),
        )
        self._walk.tally[COUNT] = len(start)

    @property
    def work(self) -> int:
        return int(self._walk.tally[WORK])

    def advance(self, budget: float, work: int) -> list[Circuit] | None:
        """A cover that costs at most `budget`, if one turns up within so much more work."""
        space, walk = self.space, self._walk
        if not advance(space.rules, space.goals, walk, float(budget), -1, self.work + work):
            return None
        return list(map(space.decode, walk.circuits[: walk.tally[COUNT]]))

    def harvest(self, values: Reals, work: int) -> None:
        """Visit circuits that are good buys beside the start, if the targets are worth `values`."""
        space, walk = self.space, self._walk
        walk.weights[:] = 1 + values * (1000 / max(values.max(), 1e-300))
        advance(space.rules, space.goals, walk, math.inf, self._started, self.work + work)

    def visited(self) -> Ints:
        """The latest circuits that were taken."""
        return self._walk.log[: self._walk.tally[LOGGED]]


def members(sets: Ints) -> Ints:
    """The places of the bits that are set, row after row."""
    blocks = np.array_split(sets.astype("<i8").view(np.uint8), 1 + len(sets) // 512)
    return np.concatenate([np.unpackbits(b, 1, bitorder="little").nonzero()[1] for b in blocks])


def _packed(step: Step) -> int:
    return step.a | step.b << 4 | step.on_a << 8 | step.on_b << 10


def _words(bits: Ints) -> Ints:
    """Zeros and ones along the first axis, packed 64 to a word."""
    padded = np.zeros((-(-len(bits) // 64) * 64, *bits.shape[1:]), dtype=np.int64)
    padded[: len(bits)] = bits
    places = np.arange(64).reshape(64, *[1] * (bits.ndim - 1))
    return np.asarray((padded.reshape(-1, 64, *bits.shape[1:]) << places).sum(axis=1))


def _rules(problem: Problem, family: Family) -> Rules:
    size, costs = problem.size, problem.costs
    groups, detector_of = np.zeros(size, dtype=np.int64), np.full(size, -1)
    for group in problem.groups:
        groups[list(group)] = sum(1 << spin for spin in group)
    checks = np.zeros((size, size + 1), dtype=np.int64)
    prices = np.zeros((len(problem.detectors), 3))
    step_prices = np.zeros((len(problem.detectors), 2, size, size))
    for index, detector in enumerate(problem.detectors):
        for spin in () if problem.projective else detector.observed:
            masks = detector.terms[detector.terms & X_MASK == 1 << spin] >> MAX_SPINS
            if masks.size:
                found = _parity_checks(masks, size)
                detector_of[spin], checks[spin, : len(found)] = index, found
        name = detector.nucleus
        layer = max(costs.of_gates(name, (Gate("rx", (spin,)),)) for spin in range(size))
        prices[index] = costs.cost(name, ()), layer, layer / 20
        for a, b in problem.couplings:
            step_prices[index, 0, a, b] = costs.of_gates(name, (Gate("swap", (a, b)),))
            step_prices[index, 1, a, b] = costs.of_gates(name, (Gate("zz", (a, b)),)) + layer / 2
    menu = np.array([_packed(step) for step in family.menu], dtype=np.int64)
    return Rules(
        size=size,
        projective=problem.projective,
        menu=menu,
        groups=groups,
        readers=problem.readers,
        detector_of=detector_of,
        spins_of=np.array([detector.mask for detector in problem.detectors]),
        checks=checks,
        prices=prices,
        step_prices=step_prices,
    )


def _parity_checks(masks: Ints, size: int) -> list[int]:
    """A basis of the masks that meet each of `masks`, a linear space, in an even number of bits."""
    checks = [1 << spin for spin in range(size)]
    while True:
        for pivot in checks:
            odd = masks[np.bitwise_count(masks & pivot) % 2 == 1]
            if odd.size:
                break
        else:
            return checks
        checks = [c ^ pivot * ((c & int(odd[0])).bit_count() % 2) for c in checks if c != pivot]
