"""The tasks. Each is a module of its name, whose `targets(job)` lists the Paulis to measure."""

from importlib import import_module

from nmrplan.design.tasks.targets import Targets
from nmrplan.inputs.job import Job


def job_targets(job: Job) -> Targets:
    targets: Targets = import_module(f"{__name__}.{job.request.tomography.task}").targets(job)
    return targets
