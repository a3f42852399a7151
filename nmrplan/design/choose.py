"""From a job to its readouts."""

from nmrplan.cover import solve
from nmrplan.design.circuit import Step, Steps
from nmrplan.design.listing import list_candidates
from nmrplan.design.problem import sample_problem
from nmrplan.design.readouts import checked_readouts, experiments_of
from nmrplan.design.result import Design, Scheme
from nmrplan.errors import InputError
from nmrplan.inputs.job import Job
from nmrplan.progress import Progress
from nmrplan.spins.pauli import pauli_text


def choose_readouts(job: Job, progress: Progress) -> Design:
    """The cheapest readouts that were found for the job's task."""
    problem, settings = sample_problem(job), job.request.solver
    swaps: list[Steps] = [(Step(*p),) for p in problem.couplings if set(p) & set(job.observed)]
    families: dict[str, list[Steps]] = {"rotations": [()], "swaps": [(), *swaps]}
    for family, openings in families.items():
        if job.request.tomography.readouts in ("auto", family):
            listing = list_candidates(problem, openings)
            if listing and listing.instance.degrees.all():
                break
    else:
        raise InputError(f"{job.source}: rotations and swaps do not reach every target.")
    cover = solve(listing.instance, **settings.model_dump(), progress=progress.cover)
    readouts = checked_readouts(problem, experiments_of([*map(listing.circuit, cover.chosen)]))
    weights = problem.targets.weights
    return Design(
        labels=problem.labels,
        readouts=readouts,
        cost=cover.cost,
        lower_bound=cover.lower_bound or cover.count_lower_bound * listing.instance.costs.min(),
        count_lower_bound=cover.count_lower_bound,
        optimal=cover.optimal,
        interrupted=cover.interrupted,
        family=family,
        targets=tuple(sorted(pauli_text(c, problem.size) for c in problem.targets.codes.tolist())),
        subsystems=problem.targets.subsystems,
        target_state={pauli_text(c, problem.size): w for c, w in weights.items()}
        if weights
        else None,
        notes=(),
        schemes=(Scheme("chosen", len(readouts), cover.cost, None),),
    )
