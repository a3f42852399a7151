"""From a run's deviations to its states: averages and sums, the scale ε, and each one's target."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from nmrplan.queue.manifest import Manifest, PreparationRecord
from nmrplan.reconstruction.calibration.fit import Calibration
from nmrplan.reconstruction.estimates import Estimate, Quantity, weighted_sum
from nmrplan.reconstruction.options import Options
from nmrplan.reconstruction.run import Outcome, Run
from nmrplan.reconstruction.states import (
    Measured,
    StateEstimate,
    as_density_matrix,
    correlation,
    describe,
    dominant_state,
    ground_state,
    observe,
    pseudo_pure_scale,
)
from nmrplan.reconstruction.sums import Terms
from nmrplan.spins.basis import indices, to_matrix
from nmrplan.spins.dynamics import Matrix

_LEAST_STANDARD_CORRELATION = 0.9
_MOST_NAMED = 4


@dataclass(frozen=True)
class Findings:
    """All that a reconstruction found, with the sources of its errors still apart."""

    manifest: Manifest
    run: Run
    states: tuple[StateEstimate, ...]
    """Of the preparations, then of the sums."""
    parts: tuple[StateEstimate, ...]
    """The preparations that only serve a temporal average."""
    sums: dict[str, Terms]
    """Temporal averages among them."""
    epsilon: Measured | None
    standard: str | None
    target_name: str | None
    warnings: tuple[str, ...]
    partial: bool = False

    @property
    def calibration(self) -> Calibration:
        return self.run.calibration

    @property
    def outcomes(self) -> tuple[Outcome, ...]:
        return self.run.outcomes

    @property
    def simulated(self) -> bool:
        return any(outcome.simulated for outcome in self.outcomes)


def _planned_target(manifest: Manifest, record: PreparationRecord | None) -> Matrix | None:
    """A request's own target counts before the deviation that gates make of the thermal state."""
    spins = len(manifest.spins)
    weights, identity = record.target if record else None, "I" * spins
    if manifest.target_state and identity not in (weights or ()):
        weights = {identity: 1.0} | manifest.target_state
    if not weights:
        return None
    return to_matrix(indices(weights), np.array([*weights.values()]) / 2**spins, spins)


def _scale_of(standard: Estimate, pure: Matrix) -> tuple[Quantity | None, list[str]]:
    scale = pseudo_pure_scale(standard, pure)
    if scale is None or abs(scale.value) <= 3 * scale.error:
        return None, [
            f"The standard {standard.name} does not fix the scale ε: too little of it is "
            "determined, or it has no signal. Give --epsilon for a density matrix and a fidelity."
        ]
    likeness = correlation(standard, pure)
    if likeness is None or abs(likeness.value) >= _LEAST_STANDARD_CORRELATION:
        return scale, []
    return scale, [
        f"The standard {standard.name} is far from a pseudo-pure state (correlation "
        f"{abs(likeness.value):.2f}), so ε and all that rests on it are doubtful."
    ]


def _state(
    manifest: Manifest, deviation: Estimate, scale: Quantity | None, target: Matrix | None
) -> StateEstimate:
    marginals = (
        describe(tuple(part), deviation.reduced([*map(manifest.spins.index, part)]), scale, None)
        for part in manifest.subsystems
    )
    whole = describe(tuple(manifest.spins), deviation, scale, target)
    observable = observe(whole, manifest.observable) if manifest.observable else None
    return replace(whole, marginals=tuple(marginals), observable=observable)


def _without_assumed(standard: StateEstimate) -> StateEstimate:
    """ε was chosen to make it |0…0⟩, so its purity and its fidelity with that are no findings."""
    if standard.target is None or abs(standard.target[0, 0] - 1) > 1e-3:
        return replace(standard, purity=None)
    return replace(standard, purity=None, fidelity=None, physical_fidelity=None, overlap=None)


def _doubts(state: StateEstimate, asked_to_compare: bool, observing: bool) -> Iterator[str]:
    """Each continues a sentence that names the state."""
    if any(part.unphysical for part in (state, *state.marginals)):
        yield (
            "is far from any physical state at this scale, so its density matrix and purity say "
            "little. Check ε."
        )
    if asked_to_compare and state.target is not None:
        if not (state.correlation or state.fidelity or state.overlap):
            yield (
                "is not compared with the target, which needs Paulis that were not planned or "
                "are not determined."
            )
        elif state.scaled and as_density_matrix(state.target) is None:
            yield "has no fidelity, since the target is not a density matrix. Give a state."
    if observing and state.observable is None:
        yield "has no observable, which needs Paulis that are not determined."
    elif observing and state.scaled is None:
        yield (
            "has no scale ε, so its observable is Σ weight × coefficient in the unit of the "
            'deviation, not Tr(ρO). Plan it with start = "pseudo-pure", or give --epsilon.'
        )


def _named(names: list[str]) -> str:
    more = f" and {len(names) - _MOST_NAMED} more" * (len(names) > _MOST_NAMED)
    return "Each of " * (len(names) > 1) + ", ".join(names[:_MOST_NAMED]) + more


def interpret(manifest: Manifest, run: Run, options: Options) -> Findings:
    """Options count before the manifest."""
    records = {record.name: record for record in manifest.preparations}
    averages = {name: record.average_of for name, record in records.items() if record.average_of}
    sums = {name: [(1 / len(of), part) for part in of] for name, of in averages.items()}
    sums |= options.sums
    estimates, parts = dict(run.estimates), {part for of in averages.values() for part in of}
    for name, terms in sums.items():
        estimates[name] = weighted_sum(name, [(weight, estimates[term]) for weight, term in terms])

    planned_scale = options.epsilon is None and options.standard in (None, manifest.standard)
    standard = manifest.standard if planned_scale else options.standard
    scale = None if options.epsilon is None else Quantity(options.epsilon, {})
    warnings, assumed = list(run.warnings), None
    if standard is not None:
        found = estimates[standard]
        assumed = standard if planned_scale or not found.complete else None
        pure = ground_state(found.spins) if assumed else dominant_state(found)
        scale, problems = _scale_of(found, pure)
        warnings += problems
    # The queue's own standard says nothing of a state that starts in another way.
    scaled = {name for name, record in records.items() if record.start == "pseudo-pure"} | parts
    for name, terms in options.sums.items():
        scaled |= {name} if all(term in scaled for _, term in terms) else set()

    states, doubts = [], dict[str, list[str]]()
    for name in [*records, *options.sums]:
        if name in parts or name not in estimates:
            continue
        own = (
            scale if name in {*scaled, standard} or not planned_scale or options.standard else None
        )
        target = options.target
        if target is None:
            target = _planned_target(manifest, records.get(name))
        state = _state(manifest, estimates[name], own, target)
        compare = options.target is not None or (manifest.task == "fidelity" and name != standard)
        for doubt in _doubts(state, compare, bool(manifest.observable)):
            doubts.setdefault(doubt, []).append(name)
        states.append(_without_assumed(state) if name == assumed else state)
    spins = tuple(manifest.spins)
    return Findings(
        manifest=manifest,
        run=run,
        states=tuple(states),
        parts=tuple(StateEstimate(spins, estimates[name]) for name in records if name in parts),
        sums=sums,
        epsilon=None if scale is None else Measured(scale.value, scale.error),
        standard=standard,
        target_name=options.target_name,
        warnings=(*warnings, *(f"{_named(names)} {doubt}" for doubt, names in doubts.items())),
    )
