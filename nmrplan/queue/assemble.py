"""A scheduled job as the vendor's files and the manifest that describes them."""

import hashlib

from nmrplan.design import Design
from nmrplan.inputs.job import Job
from nmrplan.pulses.evolve import propagator
from nmrplan.pulses.layers import Goal
from nmrplan.pulses.sequence import Burst, Steps
from nmrplan.queue.manifest import CoverSummary, Experiment, Inputs, Manifest, PreparationRecord
from nmrplan.queue.schedule import Slot, frame_deg
from nmrplan.spins.dynamics import gate_fidelity
from nmrplan.spins.gates import describe_gates, gate_rows
from nmrplan.spins.system import DEFAULT_T1_S
from nmrplan.vendors import vendor
from nmrplan.vendors.fid import MARK_DIGITS, MARK_PREFIX
from nmrplan.vendors.interface import Program, Setup, Written
from nmrplan.version import __version__


def _mark(job: Job, slot: Slot) -> str:
    """Experiments share a mark only if the data of one would serve for the other."""
    block = slot.preparation.block if slot.preparation else None
    content = job.sample, slot.sequence, block and (block.file, block.shapes)
    return MARK_PREFIX + hashlib.sha256(repr(content).encode()).hexdigest()[:MARK_DIGITS]


def _program(job: Job, slot: Slot) -> Program:
    labels, preparation = job.system.labels, slot.preparation
    if preparation is None:
        start = "reference, from the thermal state"
    elif preparation.block:
        start = f"preparation {preparation.name}: block {preparation.block.name}"
    else:
        rows = gate_rows(preparation.gates, labels)
        start = f"preparation {preparation.name}: {describe_gates(rows)}"
    comments = (
        f"{job.name}, experiment {slot.expno}: {job.molecule.name or ', '.join(labels)}",
        start,
        f"readout: {describe_gates(gate_rows(slot.readout.gates, labels))}",
        f"detects {slot.readout.nucleus}: {', '.join(labels[k] for k in slot.readout.observed)}",
    )
    return Program(slot.expno, comments, slot.sequence, _mark(job, slot))


def write_programs(job: Job, slots: list[Slot]) -> Written:
    blocks = {p.block.name: p.block for p in job.preparations if p.block}
    setup = Setup(job.name, job.source, job.sample, job.profile, job.lab, blocks)
    return vendor(job.profile.vendor).write(setup, [_program(job, slot) for slot in slots])


def _warnings(job: Job, design: Design, slots: list[Slot]) -> list[str]:
    warnings = list(job.warnings)
    if not job.profile.calibrated:
        warnings.append(
            "The profile is not calibrated, so the console script stops before the first pulse. "
            "Put in your probe's own values, set calibrated = true, and plan again."
        )
    steps = [step for slot in slots for step in slot.sequence.preparation + slot.sequence.readout]
    pulsed = {pulse.nucleus for step in steps if isinstance(step, Burst) for pulse in step.pulses}
    if any(preparation.block for preparation in job.preparations):
        pulsed |= set(job.system.nuclei)
    for nucleus in sorted(pulsed - {slot.readout.nucleus for slot in slots}):
        if job.profile.channels[nucleus].phase_sense is None:
            warnings.append(
                f"{nucleus} is pulsed but never detected, so no reference checks its phase sense, "
                f"and the wrong one flips signs. {job.profile.phase_sense(nucleus):+d} is assumed: "
                f"confirm it, then set channels.{nucleus}.phase_sense in the profile."
            )
    unknown = [spin.label for spin in job.molecule.spins if spin.t1_s is None]
    if unknown and job.request.acquisition.recycle_s is None:
        warnings.append(
            f"No t1_s is given for {', '.join(unknown)}: {DEFAULT_T1_S:g} s is assumed, and the "
            f"recycle delay is {job.recycle_s:g} s."
        )
    if design.interrupted:
        warnings.append("The search was interrupted: these are the best readouts found by then.")
    return warnings


def _experiment(job: Job, slot: Slot, program: str) -> Experiment:
    def fidelity(goal: Goal, steps: Steps) -> float:
        return gate_fidelity(goal.unitary(), propagator(job.system, steps))

    labels, preparation, readout = job.system.labels, slot.preparation, slot.readout
    prepared = None
    if preparation and not preparation.block:
        prepared = fidelity(
            Goal(preparation.gates, frame_deg(job, None)), slot.sequence.preparation
        )
    return Experiment(
        expno=slot.expno,
        role="readout" if preparation else "reference",
        preparation=preparation.name if preparation else None,
        nucleus=readout.nucleus,
        observed=[labels[spin] for spin in readout.observed],
        gates=gate_rows(readout.gates, labels),
        measures=dict(readout.measures),
        program=program,
        mark=_mark(job, slot),
        fidelity=fidelity(Goal(readout.gates, frame_deg(job, preparation)), slot.sequence.readout),
        preparation_fidelity=prepared,
        acquisition=slot.sequence.acquisition,
        duration_s=round(slot.duration_s, 3),
    )


def draft_manifest(job: Job, design: Design, slots: list[Slot], written: Written) -> Manifest:
    """The manifest before verification: its fidelities are still those of the design."""
    labels = job.system.labels
    blocks = {
        p.block.name: p.block.file.model_dump(mode="json") for p in job.preparations if p.block
    }
    return Manifest(
        version=__version__,
        name=job.name,
        vendor=job.profile.vendor,
        spins=list(labels),
        cover=CoverSummary.model_validate(design.summary()),
        verified=False,
        min_fidelity=job.request.verification.min_fidelity,
        duration_s=round(sum(slot.duration_s for slot in slots), 3),
        recycle_s=job.recycle_s,
        resolution_hz=job.resolution_hz,
        warnings=_warnings(job, design, slots),
        preparations=[
            PreparationRecord(
                name=p.name,
                gates=gate_rows(p.gates, labels),
                block=p.block.name if p.block else None,
                frame_phases_deg=list(frame_deg(job, p)),
            )
            for p in job.preparations
        ],
        experiments=[_experiment(job, slot, written.programs[slot.expno]) for slot in slots],
        task=job.request.tomography.task,
        targets=list(design.targets),
        subsystems=[[labels[spin] for spin in spins] for spins in design.subsystems],
        target_state=design.target_state,
        inputs=Inputs(
            request=job.request.model_dump(mode="json"),
            molecule=job.molecule,
            profile=job.profile,
            blocks=blocks,
            sha256=job.sha256,
        ),
    )
