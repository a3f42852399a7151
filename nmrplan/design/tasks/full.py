"""Task `full`: the whole state."""

from nmrplan.design.tasks.targets import Targets, check_count
from nmrplan.inputs.job import Job
from nmrplan.spins.pauli import all_paulis


def targets(job: Job) -> Targets:
    check_count(4 ** len(job.system) - 1)
    return Targets(all_paulis(len(job.system)))
