"""Judge a queue by its text: read the programs back, simulate every scan, check the limits."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path

import numpy as np

from nmrplan.errors import CheckError
from nmrplan.inputs.fields import blame
from nmrplan.pulses.evolve import propagator
from nmrplan.pulses.layers import Goal
from nmrplan.pulses.limits import violations
from nmrplan.pulses.sequence import Burst, Sequence, Steps
from nmrplan.queue.manifest import MANIFEST, Experiment, Manifest
from nmrplan.spins.dynamics import gate_fidelity
from nmrplan.spins.gates import parse_gates, spin_index
from nmrplan.spins.lines import readable_terms
from nmrplan.spins.pauli import conjugate, pauli_text
from nmrplan.vendors import vendor
from nmrplan.vendors.interface import Reader, UnknownSyntaxError

# Text that has not changed in effect gives the recorded fidelity to within rounding.
UNCHANGED = 1e-7
# A program's bookkeeping between scans may lengthen the recycle delay by this much.
_RECYCLE_SLACK_S = 0.1
# Decoupling power is set in whole decibels on some consoles.
_DECOUPLING_TOLERANCE = 0.13

_readable_terms = cache(readable_terms)


@dataclass(frozen=True)
class Verdict:
    """One experiment. Fidelities are those of its worst scan, and None if they are not known."""

    expno: int
    problems: list[str]
    fidelity: float | None = None
    fidelity_rf_spread: float | None = None
    """The worse of the two ends of the profile's RF spread."""
    preparation_fidelity: float | None = None
    unknown_syntax: bool = False


@dataclass(frozen=True)
class Report:
    experiments: list[Verdict]
    problems: list[str]
    """Those of the queue as a whole."""
    undetermined: dict[str, list[str]]
    """For each preparation, the targets that no sound experiment reads."""
    notes: list[str] = field(default_factory=list)

    @property
    def ok(self) -> bool:
        return not self.failures()

    def failures(self) -> list[str]:
        lines = [f"experiment {v.expno}: {text}" for v in self.experiments for text in v.problems]
        for name, targets in self.undetermined.items():
            shown = ", ".join(targets[:6]) + ", ..." * (len(targets) > 6)
            lines.append(f"preparation {name}: {len(targets)} targets are not determined ({shown})")
        return self.problems + lines


def _settings(scan: Sequence, experiment: Experiment, manifest: Manifest) -> Iterator[str]:
    """How a scan differs from the plan in all but its unitaries."""
    system, profile = manifest.sample.system, manifest.inputs.profile
    if scan.nucleus != experiment.nucleus:
        yield f"it detects {scan.nucleus}, not {experiment.nucleus}"
    for key, planned in vars(experiment.acquisition).items():
        if abs((found := getattr(scan.acquisition, key)) - planned) > 0.005:
            yield f"{key} is {found:g}, not {planned:g}"
    if not -1e-4 <= scan.recycle_s - manifest.recycle_s <= _RECYCLE_SLACK_S:
        yield f"the recycle delay is {scan.recycle_s:g} s, not {manifest.recycle_s:g} s"
    if scan.receiver_deg % 360:
        yield f"the receiver phase is {scan.receiver_deg:g} degrees; it must be 0 in every scan"
    decoupled = {entry.nucleus: entry for entry in scan.decoupling}
    if decoupled.keys() != set(system.decouple):
        yield f"it decouples {list(decoupled)}, not {list(system.decouple)}"
    for nucleus in decoupled.keys() & set(system.decouple):
        entry, wanted = decoupled[nucleus], profile.channels[nucleus].decoupling
        assert wanted is not None
        turn = entry.nutation_hz * wanted.pulse90_us / 0.25e6
        if entry.scheme != wanted.scheme or not math.isclose(
            turn, 1, rel_tol=_DECOUPLING_TOLERANCE
        ):
            used = f"{entry.scheme} at {entry.nutation_hz:.0f} Hz"
            yield f"{nucleus} decoupling is {used}, unlike the profile's"
    bursts = [step for step in scan.preparation + scan.readout if isinstance(step, Burst)]
    for nucleus in {pulse.nucleus for burst in bursts for pulse in burst.pulses} - set(
        system.nuclei
    ):
        yield f"it pulses {nucleus}, which is not in the register"


def _false_claims(experiment: Experiment, manifest: Manifest) -> Iterator[str]:
    """Entries of `measures` that its spectrum does not show, or that its gates do not give."""
    system, size = manifest.sample.system, len(manifest.spins)
    spins = {spin_index(label, system.labels) for label in experiment.observed}
    shown = [
        _readable_terms(system, k, manifest.resolution_hz)
        for k in system.spins_of(experiment.nucleus)
        if k in spins
    ]
    detected = np.concatenate([np.zeros(0, dtype=np.int64), *shown])
    targets, signs = conjugate(detected, parse_gates(experiment.gates, system.labels))
    true = {
        pauli_text(code, size): "+-"[sign < 0] + pauli_text(target, size)
        for code, target, sign in zip(
            detected.tolist(), targets.tolist(), signs.tolist(), strict=True
        )
    }
    for operator, target in experiment.measures.items():
        # A reference is fitted as a whole, so it may count on lines that a readout could not.
        if true.get(operator, target if experiment.role == "reference" else None) != target:
            yield f"the manifest says that {operator} reads {target}, which it does not"


def _judge(
    experiment: Experiment, manifest: Manifest, reader: Reader, tolerance: float, spread: bool
) -> Verdict:
    system, profile = manifest.sample.system, manifest.inputs.profile
    preparation = manifest.preparation_of(experiment)
    block = preparation.block if preparation else None
    try:
        if reader.programs.get(experiment.expno) != experiment.program:
            raise CheckError(f"the console script does not run {experiment.program} for it")
        scans = reader.scans(experiment.expno, block)
    except CheckError as error:
        return Verdict(
            experiment.expno, [str(error)], unknown_syntax=isinstance(error, UnknownSyntaxError)
        )

    def worst(goal: Goal, timelines: list[Steps], scales: tuple[float, ...] = (1.0,)) -> float:
        wanted = goal.unitary()
        return min(
            gate_fidelity(wanted, propagator(system, t, s)) for t in timelines for s in scales
        )

    block_s = manifest.inputs.blocks.get(block or "", {}).get("duration_s", 0.0)
    problems = list(_false_claims(experiment, manifest))
    for scan in scans:
        problems += [*_settings(scan, experiment, manifest), *violations(scan, profile, block_s)]
    unturned = (0.0,) * len(system)
    frame_deg = tuple(preparation.frame_phases_deg) if preparation else unturned
    goal = Goal(parse_gates(experiment.gates, system.labels), frame_deg)
    readouts = [scan.readout for scan in scans]
    checks = [("readout", worst(goal, readouts), experiment.fidelity)]
    if not block:
        gates = parse_gates(preparation.gates if preparation else [], system.labels)
        prepared = worst(Goal(gates, unturned), [scan.preparation for scan in scans])
        checks.append(
            ("preparation", prepared, experiment.preparation_fidelity if preparation else 1.0)
        )
    for part, found, recorded in checks:
        if recorded is not None and abs(found - recorded) > tolerance:
            problems.append(
                f"the {part} as written has a fidelity of {found:.7f}, not the planned "
                f"{recorded:.7f}: a phase, delay, power or shape differs"
            )
        elif found < manifest.min_fidelity:
            problems.append(
                f"the {part} reaches a fidelity of {found:.4f}, under "
                f"verification.min_fidelity = {manifest.min_fidelity:g}"
            )
    width = profile.limits.rf_spread_percent / 100
    return Verdict(
        experiment.expno,
        list(dict.fromkeys(problems)),
        fidelity=checks[0][1],
        fidelity_rf_spread=worst(goal, readouts, (1 - width, 1 + width)) if spread else None,
        preparation_fidelity=checks[-1][1] if preparation and not block else None,
    )


def _undetermined(manifest: Manifest, verdicts: list[Verdict]) -> dict[str, list[str]]:
    """A readout counts if it is sound, and so are both references of its nucleus."""
    pairs = zip(manifest.experiments, verdicts, strict=True)
    sound = [experiment for experiment, verdict in pairs if not verdict.problems]
    references = [e.nucleus for e in sound if e.role == "reference"]
    usable = [e for e in sound if references.count(e.nucleus) >= 2]
    missing = {}
    for preparation in manifest.preparations:
        read = {
            t[1:] for e in usable if e.preparation == preparation.name for t in e.measures.values()
        }
        missing[preparation.name] = [target for target in manifest.targets if target not in read]
    return {name: targets for name, targets in missing.items() if targets}


def verify(
    queue: Path, manifest: Manifest, *, tolerance: float = UNCHANGED, spread: bool = True
) -> Report:
    """`tolerance` is how far a fidelity may lie from the manifest's."""
    profile, problems = manifest.inputs.profile, []
    try:
        reader = vendor(profile.vendor).read(queue, manifest.sample, profile)
    except CheckError as error:
        unknown = isinstance(error, UnknownSyntaxError)
        verdicts = [
            Verdict(e.expno, [str(error)], unknown_syntax=unknown) for e in manifest.experiments
        ]
        return Report(verdicts, [], {})
    with blame(str(queue / MANIFEST), "experiments"):
        verdicts = [_judge(e, manifest, reader, tolerance, spread) for e in manifest.experiments]
    if reader.armed and not profile.calibrated:
        problems.append("the console script would pulse, although the profile is not calibrated")
    if profile.calibrated and not reader.armed:
        problems.append("the console script would not pulse, although the profile is calibrated")
    for expno in sorted(reader.programs.keys() - {e.expno for e in manifest.experiments}):
        problems.append(
            f"experiment {expno}: the console script runs it, but the manifest lacks it"
        )
    notes = [
        f"Preparation {p.name} is the lab's own block {p.block}: it is not simulated, and its "
        "pulses are not held against the hardware limits."
        for p in manifest.preparations
        if p.block
    ]
    return Report(verdicts, problems, _undetermined(manifest, verdicts), notes)
