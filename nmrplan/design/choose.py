"""From a job, or one of the ideal problems, to its readouts."""

from pathlib import Path

from nmrplan.design.best_cover import Race
from nmrplan.design.families import NAMES, load_family
from nmrplan.design.families.family import Family
from nmrplan.design.methods import run
from nmrplan.design.out_of_reach import shortfall
from nmrplan.design.readouts import design_of
from nmrplan.design.result import Design
from nmrplan.design.spec import Problem, ideal_problem, sample_problem
from nmrplan.errors import InputError
from nmrplan.inputs.job import Job
from nmrplan.inputs.request import Solver
from nmrplan.progress import Progress


def choose_readouts(job: Job, progress: Progress, export_to: Path | None = None) -> Design:
    """The cheapest readouts that were found for the job's task.

    `export_to` also gets the cover problem, as a .wcnf or .lp file.
    """
    problem = sample_problem(job)
    race = Race(problem, job.request.solver, progress)
    family, notes = _family_for(job, problem)
    notes += run(problem, family, race, f"{job.source}: tomography.task", export_to)
    return design_of(problem, family, race, notes)


def choose_ideal(
    spins: int,
    detection: str,
    max_weight: int | None,
    settings: Solver,
    progress: Progress,
    export_to: Path | None = None,
) -> Design:
    """The fewest readouts for one of the paper's problems, or for projective detection."""
    problem = ideal_problem(spins, detection, max_weight)
    race = Race(problem, settings, progress)
    family = load_family("swaps" if detection == "probe" else "rotations", problem)
    notes = run(problem, family, race, f"cover: --spins {spins}", export_to)
    return design_of(problem, family, race, notes)


def _family_for(job: Job, problem: Problem) -> tuple[Family, list[str]]:
    """The family that was asked for, or for `auto` the first that reaches every target."""
    asked = job.request.tomography.readouts
    short: list[Family] = []
    for name in NAMES if asked == "auto" else NAMES[NAMES.index(asked) :]:
        family = load_family(name, problem)
        if family.missed.size:
            short.append(family)
        elif asked == name:
            return family, []
        elif asked != "auto":
            clause, _ = shortfall(job, problem, short[0])
            raise InputError(
                f'{job.source}: tomography.readouts = "{asked}" {clause}. Use readouts = "auto".'
            )
        elif short:
            clause, _ = shortfall(job, problem, short[-1])
            return family, [f"auto took {name}, since {short[-1].name} {clause}"]
        else:
            return family, [f"auto took {name}, the first family, which reaches every target"]
    clause, ways = shortfall(job, problem, short[-1])
    ways.append('ask only for Paulis in reach, with task = "marginals" or "paulis"')
    advice = ", or ".join(ways)
    raise InputError(
        f'{job.source}: tomography.readouts = "{asked}": even the widest family, {NAMES[-1]}, '
        f"{clause}. {advice[0].upper()}{advice[1:]}."
    )
