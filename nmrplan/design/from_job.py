"""The values that the design takes from a job."""

from pathlib import Path

from nmrplan.design.choose import choose_readouts
from nmrplan.design.costs import SampleCosts
from nmrplan.design.result import Design
from nmrplan.design.spec import SampleSpec, sample_spec
from nmrplan.design.tasks import task_targets
from nmrplan.inputs.fields import blame
from nmrplan.inputs.job import Job
from nmrplan.progress import Progress


def spec_of(job: Job) -> SampleSpec:
    system, tomography = job.system, job.request.tomography
    with blame(job.source, "tomography.task"):
        targets = task_targets(
            tomography,
            len(system),
            paulis=job.paulis,
            subsystems=job.subsystems,
            terms=getattr(job, "terms", None),
            states=[] if job.target_state is None else [job.target_state],
        )
    costs = SampleCosts(
        system,
        job.profile,
        job.acquisitions,
        [(p.block.file.duration_s if p.block else 0.0, p.gates) for p in job.preparations],
        resolution_hz=job.resolution_hz,
        recycle_s=job.recycle_s,
        min_fidelity=job.request.verification.min_fidelity,
    )
    fraction = tomography.max_gate_t2_fraction
    return sample_spec(system, job.observed, job.resolution_hz, fraction, targets, costs)


def choose(job: Job, progress: Progress, export_to: Path | None = None) -> Design:
    family, solver = job.request.tomography.readouts, job.request.solver
    return choose_readouts(spec_of(job), family, solver, progress, job.source, export_to)
