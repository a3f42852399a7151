"""From a job, or one of ideal spins, to its readouts."""

from pathlib import Path

from nmrplan.design.best_cover import BestCover
from nmrplan.design.families import NAMES, load_family
from nmrplan.design.families.family import Family
from nmrplan.design.methods import find_cover
from nmrplan.design.out_of_reach import shortfall
from nmrplan.design.readouts import design_of
from nmrplan.design.result import Design
from nmrplan.design.spec import Spec, ideal_spec, sample_spec
from nmrplan.errors import InputError
from nmrplan.inputs.job import Job
from nmrplan.inputs.request import Solver
from nmrplan.progress import Progress


def choose_readouts(job: Job, progress: Progress, export_to: Path | None = None) -> Design:
    """The cheapest readouts that were found for the job's task.

    `export_to` also gets the cover instance, as a .wcnf or .lp file.
    """
    spec = sample_spec(job)
    best = BestCover(spec, job.request.solver, progress)
    family, notes = _family_for(job, spec)
    notes += find_cover(spec, family, best, f"{job.source}: tomography.task", export_to)
    return design_of(spec, family, best, notes)


def choose_ideal(
    spins: int,
    detection: str,
    max_weight: int | None,
    settings: Solver,
    progress: Progress,
    export_to: Path | None = None,
) -> Design:
    """The fewest readouts for one of the paper's settings, or for projective detection."""
    spec = ideal_spec(spins, detection, max_weight)
    best = BestCover(spec, settings, progress)
    family = load_family("swaps" if detection == "probe" else "rotations", spec)
    notes = find_cover(spec, family, best, f"cover: --spins {spins}", export_to)
    return design_of(spec, family, best, notes)


def _family_for(job: Job, spec: Spec) -> tuple[Family, list[str]]:
    """The family that was asked for, or for `auto` the first that reaches every target."""
    asked = job.request.tomography.readouts
    short: list[Family] = []
    for name in NAMES if asked == "auto" else NAMES[NAMES.index(asked) :]:
        family = load_family(name, spec)
        if family.missed.size:
            short.append(family)
        elif asked == name:
            return family, []
        elif asked != "auto":
            clause, _ = shortfall(job, spec, short[0])
            raise InputError(
                f'{job.source}: tomography.readouts = "{asked}" {clause}. Use readouts = "auto".'
            )
        elif short:
            clause, _ = shortfall(job, spec, short[-1])
            return family, [f"auto took {name}, since {short[-1].name} {clause}"]
        else:
            return family, [f"auto took {name}, the first family, which reaches every target"]
    clause, ways = shortfall(job, spec, short[-1])
    ways.append('ask only for Paulis in reach, with task = "marginals" or "paulis"')
    advice = ", or ".join(ways)
    raise InputError(
        f'{job.source}: tomography.readouts = "{asked}": even the widest family, {NAMES[-1]}, '
        f"{clause}. {advice[0].upper()}{advice[1:]}."
    )
