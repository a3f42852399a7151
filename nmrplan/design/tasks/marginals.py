"""Task `marginals`: the reduced states of listed subsystems, or of all up to a size."""

from nmrplan.design.tasks.targets import Targets, of_weight, within
from nmrplan.inputs.job import Job


def targets(job: Job) -> Targets:
    if max_weight := job.request.tomography.max_weight:
        return of_weight(len(job.system), max_weight)
    return within(list(dict.fromkeys(job.subsystems)))
