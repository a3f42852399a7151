"""From a request to a published queue."""

from collections.abc import Mapping
from concurrent.futures import Executor
from os import PathLike
from pathlib import Path
from typing import Any

from nmrplan.design import Design
from nmrplan.design.choose import choose_readouts
from nmrplan.design.costs import SampleCosts
from nmrplan.design.spec import SampleSpec, sample_spec
from nmrplan.design.tasks import task_targets
from nmrplan.durable import write_files
from nmrplan.inputs.fields import blame
from nmrplan.inputs.job import Job, load_job, parse_job
from nmrplan.inputs.lab import Lab
from nmrplan.preparation import Compiled, compile_preparations
from nmrplan.progress import Progress
from nmrplan.pulses.compiler import Compiler
from nmrplan.pulses.preparations import split_preparations
from nmrplan.queue.assemble import draft_manifest
from nmrplan.queue.manifest import MANIFEST, Inputs, Manifest
from nmrplan.queue.programs import write_programs
from nmrplan.queue.publish import staged
from nmrplan.queue.references import references
from nmrplan.queue.runsheet import RUN_SHEET, run_sheet
from nmrplan.queue.schedule import MAX_PULSED_SPINS, refuse_too_many_spins, schedule
from nmrplan.simulation.certify import certify
from nmrplan.vendors.interface import Setup

_SILENT = Progress()


def _compiled(job: Job) -> tuple[Compiled, ...]:
    """Past the size that pulses are designed for, `cover` takes the gates as they stand."""
    if len(job.system) > MAX_PULSED_SPINS:
        return tuple(Compiled(p.name, p, p.gates, p.target) for p in job.preparations)
    with blame(job.source, ""):
        return compile_preparations(
            job.preparations,
            job.system,
            gradient=job.profile.gradient is not None,
            t2_fraction=job.request.tomography.max_gate_t2_fraction,
            resolution_hz=job.resolution_hz,
        )


def spec_of(job: Job, compiled: tuple[Compiled, ...] | None = None) -> SampleSpec:
    system, tomography = job.system, job.request.tomography
    compiled = _compiled(job) if compiled is None else compiled
    own = [each.target for each in compiled[: len(job.preparations)] if each.target is not None]
    with blame(job.source, "tomography.task"):
        targets = task_targets(
            tomography,
            len(system),
            paulis=job.paulis,
            subsystems=job.subsystems,
            terms=job.terms,
            states=own if job.target_state is None else [job.target_state],
            standard=any(each.standard for each in compiled),
        )
    played = [
        (each.asked.block.file.duration_s if each.asked.block else 0.0, each.operations)
        for each in compiled
        if not each.average_of
    ]
    costs = SampleCosts(
        system,
        job.profile,
        job.acquisitions,
        played,
        resolution_hz=job.resolution_hz,
        recycle_s=job.recycle_s,
        min_fidelity=job.request.verification.min_fidelity,
    )
    fraction = tomography.max_gate_t2_fraction
    return sample_spec(system, job.observed, job.resolution_hz, fraction, targets, costs)


def choose(
    job: Job,
    progress: Progress,
    export_to: Path | None = None,
    compiled: tuple[Compiled, ...] | None = None,
) -> Design:
    """`export_to` also gets the cover problem, as a .wcnf or .lp file."""
    request, compiled = job.request, _compiled(job) if compiled is None else compiled
    family, precision = request.tomography.readouts, request.tomography.precision
    arguments = spec_of(job, compiled), family, request.solver, progress, job.source, export_to
    if precision is None:
        return choose_readouts(*arguments)
    from nmrplan.design.precision.choose import choose_for_precision  # loads scipy.optimize

    def count(nucleus: str) -> int:
        own = references(
            job.system,
            job.profile,
            nucleus,
            resolution_hz=job.resolution_hz,
            acquisition_s=job.acquisitions[nucleus].time_s,
            wanted=request.acquisition.references,
        )
        return len(own.opening) + len(own.closing)

    parts = {name for each in compiled if each.standard for name in each.average_of or [each.name]}
    standard = [each.operations for each in compiled if each.name in parts]
    noise = request.acquisition.noise
    return choose_for_precision(
        *arguments, precision=precision, noise=noise, references=count, standard=standard
    )


def _write(
    job: Job, folder: Path, executor: Executor | None, progress: Progress
) -> tuple[Design, Manifest]:
    system, profile, request = job.system, job.profile, job.request
    floor, resolution_hz = request.verification.min_fidelity, job.resolution_hz
    compiler = Compiler(system, profile, resolution_hz, floor, job.own_pulses, executor, progress)
    with blame(job.source, "molecule"):
        refuse_too_many_spins(system)
    compiled = _compiled(job)
    with blame(job.source, ""):
        preparations = split_preparations(compiled, compiler)
    design = choose(job, progress, compiled=compiled)
    with blame(job.source, ""):
        timed = schedule(
            compiler,
            preparations,
            design,
            job.observed,
            job.acquisitions,
            request.acquisition,
            job.recycle_s,
        )
    blocks = {p.block.name: p.block for p in job.preparations if p.block}
    setup = Setup(job.name, job.source, job.sample, profile, job.lab, blocks)
    written = write_programs(setup, job.molecule.name, timed.experiments)
    write_files(folder, written.files)
    inputs = Inputs.of(request, job.molecule, profile, blocks, job.sha256)
    draft = draft_manifest(
        setup, inputs, design, timed, written, job.recycle_s, resolution_hz, job.warnings
    )
    manifest = certify(folder, draft, job.source, request.verification.allow_unverified)
    sheet = run_sheet(manifest, written.steps)
    write_files(folder, {RUN_SHEET: sheet, MANIFEST: manifest.to_bytes()})
    return design, manifest


def build(
    job: Job, folder: Path, *, executor: Executor | None = None, progress: Progress = _SILENT
) -> Manifest:
    """Write the whole verified queue into an empty folder, which the caller publishes."""
    return _write(job, folder, executor, progress)[1]


def publish(
    job: Job, out: Path, overwrite: bool, executor: Executor | None, progress: Progress
) -> tuple[Design, Manifest]:
    with staged(out, replace_if_it_holds=MANIFEST if overwrite else None) as folder:
        return _write(job, folder, executor, progress)


def plan(
    request: str | PathLike[str] | Mapping[str, Any],
    out: str | PathLike[str],
    *,
    lab: str | PathLike[str] | None = None,
    overwrite: bool = False,
    time_limit_s: float | None = None,
    seed: int | None = None,
    engine: str | None = None,
    executor: Executor | None = None,
) -> Manifest:
    """Plan a request and publish its queue as the folder `out`, whole or not at all.

    `request` is the path of a request file, or its keys as a dictionary. `time_limit_s`, `seed`
    and `engine` replace the request's `[solver]` keys. Shaped pulses are designed on `executor`,
    or else on this machine's cores. The result has the keys of manifest.json as attributes.
    Raises InputError for bad input, and CheckError if the queue fails verification.
    """
    files = Lab(None if lab is None else Path(lab))
    if isinstance(request, Mapping):
        job = parse_job(dict(request), Path("request"), files)
    else:
        job = load_job(Path(request), files)
    job = job.with_solver(time_limit_s=time_limit_s, seed=seed, engine=engine)
    return publish(job, Path(out), overwrite, executor, _SILENT)[1]
