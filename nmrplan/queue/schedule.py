"""The experiments of a queue in order, each with its timed sequence."""

from concurrent.futures import Executor
from dataclasses import dataclass

from nmrplan.design import Design, Readout
from nmrplan.errors import InputError
from nmrplan.inputs.fields import blame
from nmrplan.inputs.job import Job, Preparation
from nmrplan.progress import Progress
from nmrplan.pulses.compiler import compile_goals
from nmrplan.pulses.layers import Goal, lower
from nmrplan.pulses.limits import violations
from nmrplan.pulses.sequence import Decoupling, Sequence, duration_s
from nmrplan.spins.gates import Gate, Gates
from nmrplan.spins.pauli import MAX_SPINS, conjugate, pauli_text

MAX_PULSED_SPINS = 7
MAX_EXPERIMENTS = 5000


@dataclass(frozen=True)
class Slot:
    """One experiment. A reference has no preparation."""

    expno: int
    preparation: Preparation | None
    readout: Readout
    sequence: Sequence
    duration_s: float


def frame_deg(job: Job, preparation: Preparation | None) -> tuple[float, ...]:
    block = preparation.block if preparation else None
    return block.frame_phases_deg if block else (0.0,) * len(job.system)


def refuse_unplayable(job: Job) -> None:
    """What no cover can mend is refused before the search for one."""
    system, fraction = job.system, job.request.tomography.max_gate_t2_fraction
    if len(system) > MAX_PULSED_SPINS:
        raise InputError(
            f"{job.source}: molecule: pulses are designed and verified for up to "
            f"{MAX_PULSED_SPINS} spins, and this one has {len(system)}. `nmrplan cover` still "
            "chooses its readouts."
        )
    for number, preparation in enumerate(job.preparations, 1):
        with blame(
            job.source, f"preparation[{number}].{'block' if preparation.block else 'gates'}"
        ):
            for a, b in (gate.spins for gate in preparation.gates if len(gate.spins) == 2):
                if not system.usable(a, b, fraction):
                    raise ValueError(
                        f"the {system.labels[a]}-{system.labels[b]} coupling of "
                        f"{system.couplings_hz[a][b]:g} Hz is too weak for a gate within "
                        f"{fraction:g} of T2. Go through other spins, or raise "
                        "tomography.max_gate_t2_fraction"
                    )
            lower(Goal(preparation.gates, frame_deg(job, preparation)), system, job.resolution_hz)


def _reference(job: Job, nucleus: str, axis: str) -> Readout:
    """90° on every spin of a nucleus. It measures their thermal Z."""
    size, spins = len(job.system), job.system.spins_of(nucleus)
    gates: Gates = tuple(Gate(axis, (spin,)) for spin in spins)
    observed = tuple(spin for spin in spins if spin in job.observed)
    detected = [1 << spin | (axis == "rx") << (MAX_SPINS + spin) for spin in observed]
    measures = {
        pauli_text(code, size): ("+" if sign > 0 else "-") + pauli_text(int(target), size)
        for code, target, sign in zip(detected, *conjugate(detected, gates), strict=True)
    }
    return Readout(nucleus=nucleus, observed=observed, gates=gates, measures=measures, cost_s=0.0)


def _decoupling(job: Job) -> tuple[Decoupling, ...]:
    settings = {
        nucleus: job.profile.channels[nucleus].decoupling for nucleus in job.system.decouple
    }
    return tuple(Decoupling(n, 0.25e6 / s.pulse90_us, s.scheme) for n, s in settings.items() if s)


def schedule(job: Job, design: Design, executor: Executor | None, progress: Progress) -> list[Slot]:
    """For each detected nucleus: two references, then every readout of every preparation."""
    entries: list[tuple[Preparation | None, Readout]] = []
    for nucleus in dict.fromkeys(readout.nucleus for readout in design.readouts):
        entries += [(None, _reference(job, nucleus, axis)) for axis in ("rx", "ry")]
        entries += [
            (p, r) for p in job.preparations for r in design.readouts if r.nucleus == nucleus
        ]
    if len(entries) > MAX_EXPERIMENTS:
        raise InputError(
            f"{job.source}: preparation: the queue would hold {len(entries)} experiments, over the "
            f"limit of {MAX_EXPERIMENTS}. Split the preparations between requests."
        )
    goals = [
        (Goal(p.gates if p else (), frame_deg(job, None)), Goal(r.gates, frame_deg(job, p)))
        for p, r in entries
    ]
    steps = compile_goals(job, [goal for pair in goals for goal in pair], executor, progress)

    slots = []
    broken: dict[str, list[str]] = {}
    for expno, ((preparation, readout), (first, second)) in enumerate(
        zip(entries, goals, strict=True), 1
    ):
        block, acquisition = (
            preparation.block if preparation else None,
            job.acquisitions[readout.nucleus],
        )
        name, block_s = (block.name, block.file.duration_s) if block else (None, 0.0)
        sequence = Sequence(
            readout.nucleus,
            job.recycle_s,
            steps[first],
            steps[second],
            acquisition,
            _decoupling(job),
            name,
        )
        scan_s = (
            job.recycle_s + block_s + duration_s(steps[first] + steps[second]) + acquisition.time_s
        )
        total_s = job.profile.costs.overhead_s + acquisition.scans * scan_s
        slots.append(Slot(expno, preparation, readout, sequence, total_s))
        for violation in violations(sequence, job.profile, block_s):
            broken.setdefault(violation, []).append(str(expno))
    if broken:
        lines = [f"  {text} (experiment {', '.join(expnos)})" for text, expnos in broken.items()]
        raise InputError(
            f"{job.source}: spectrometer: the sequences break the profile's hardware limits. "
            "Change the request, or the limit if the probe allows it:\n" + "\n".join(lines)
        )
    return slots
