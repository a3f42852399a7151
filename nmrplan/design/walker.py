"""One run of the local search: its arrays, and the way between them and circuits."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from nmrplan.design import kernels, walk
from nmrplan.design.circuit import Circuit, Step, Z, depth_of, letters_on, placed
from nmrplan.design.families.family import Family
from nmrplan.design.kernels import Ints, Rules
from nmrplan.design.problem import Problem
from nmrplan.design.structure import renamed
from nmrplan.spins.gates import Gate
from nmrplan.spins.pauli import MAX_SPINS, X_MASK

Renaming = tuple[int, ...]
"""What becomes of the letters I, X, Z and Y on every spin."""
SAME: Renaming = (0, 1, 2, 3)
TUNE: dict[str, Any] = {
    "trials": 48,
    "slots": 12,
    "climbs": 40,
    "repair": 2,
    "pull": 1.0,
    "log": 4096,
}


class Space:
    """The circuits of a family, prepared once for all runs."""

    def __init__(self, problem: Problem, family: Family) -> None:
        self.problem, self.family, self.rules = problem, family, _rules(problem, family)
        codes = problem.targets.codes
        routes = {(d, t): family.route(d, t) for d, t in np.argwhere(family.reach).tolist()}
        depths = np.full(family.reach.shape, 1 << 30)
        depths[family.reach] = [depth_of(steps) for steps in routes.values()]
        self.depths = np.maximum(depths.min(axis=0), family.depth)
        self.width = kernels.STEPS + int(self.depths.max()) + 1
        self.witnesses = np.full((len(codes), len(problem.detectors), self.width), -1)
        seed, upright = np.zeros(1, dtype=np.int64), (Z,) * problem.size
        for (index, target), steps in routes.items():
            if depths[index, target] <= self.depths[target]:
                row = self.witnesses[target, index]
                row[:] = self.encode(Circuit(index, steps, upright))
                allowed = problem.eligible[target] & problem.detectors[index].mask
                kernels.aim(self.rules, row, codes[target], allowed, seed)

    def encode(self, circuit: Circuit) -> Ints:
        axes = sum(placed(letter, spin) for spin, letter in enumerate(circuit.axes))
        row = [circuit.detector, len(circuit.steps), axes, *map(_packed, circuit.steps)]
        return np.array(row + [0] * (self.width - len(row)), dtype=np.int64)

    def decode(self, row: Ints, renaming: Renaming = SAME) -> Circuit:
        detector, length, axes, *steps = row.tolist()
        return Circuit(
            detector,
            tuple(
                Step(s & 15, s >> 4 & 15, renaming[s >> 8 & 3], renaming[s >> 10])
                for s in steps[:length]
            ),
            tuple(renaming[letters_on(axes, spin)] for spin in range(self.problem.size)),
        )

    def price(self, circuits: Iterable[Circuit]) -> float:
        """What circuits cost by the search's own reckoning."""
        return sum(kernels.price(self.rules, self.encode(circuit)) for circuit in circuits)


class Walker:
    """Searches among the covers that a group of renamings takes to themselves."""

    def __init__(self, space: Space, group: Sequence[Renaming], seed: int) -> None:
        problem, self.space, self.group = space.problem, space, group
        spins = tuple(range(problem.size))
        images = np.array([renamed(problem.targets.codes, table, spins) for table in group]).T
        leads = images[:, 0] == images.min(axis=1)
        codes, targets = np.ascontiguousarray(images[leads]), int(leads.sum())
        words = -(-targets // 64)
        shifts = np.array([*spins, *(MAX_SPINS + spin for spin in spins)])
        planes = _words(codes[:, :, None] >> shifts & 1)
        plain = not space.family.menu
        self._goals = walk.Goals(
            codes=codes,
            planes=planes,
            eligible=problem.eligible[leads],
            depths=space.depths[leads],
            witnesses=space.witnesses[leads],
            trials=2 * len(group) + 2 if plain else TUNE["trials"],
            slots=TUNE["slots"],
            climbs=TUNE["climbs"],
            repair=TUNE["repair"],
            pull=TUNE["pull"],
        )

        def zeros(*shape: int) -> Ints:
            return np.zeros(shape, dtype=np.int64)

        self._walk = walk.Walk(
            circuits=zeros(targets, space.width),
            prices=np.zeros(targets),
            sets=zeros(targets, words),
            counts=zeros(targets),
            weights=zeros(targets) + 1,
            bare=_words(np.ones(targets, dtype=np.int64)),
            seed=np.random.PCG64(seed).random_raw(1).view(np.int64),
            tally=zeros(5),
            log=zeros(TUNE["log"], space.width),
            near=zeros(targets + 1),
            near_planes=np.zeros_like(planes),
            rows=zeros(3, space.width),
            bits=zeros(2 * problem.size),
        )

    @property
    def work(self) -> int:
        return int(self._walk.tally[walk.WORK])

    def start_from(self, circuits: Sequence[Circuit]) -> None:
        for slot, circuit in enumerate(circuits[: len(self._walk.circuits)]):
            walk.put(self.space.rules, self._goals, self._walk, slot, self.space.encode(circuit))

    def advance(self, budget: float, work: int) -> list[Circuit] | None:
        """A cover that costs at most `budget`, if one turns up within so much more work."""
        share = budget / len(self.group)
        if not walk.advance(self.space.rules, self._goals, self._walk, share, self.work + work):
            return None
        return self._circuits(self._walk.circuits[: self._walk.tally[walk.COUNT]])

    def visited(self) -> list[Circuit]:
        """The circuits that the latest moves took."""
        return self._circuits(self._walk.log[: self._walk.tally[walk.LOGGED]])

    def _circuits(self, rows: Ints) -> list[Circuit]:
        decode = self.space.decode
        return list(dict.fromkeys(decode(row, table) for row in rows for table in self.group))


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
        size, problem.projective, menu, groups, problem.readers, detector_of, checks, prices,
        step_prices,
    )  # fmt: skip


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
