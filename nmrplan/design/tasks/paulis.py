"""Task `paulis`: those that the request lists."""

import numpy as np

from nmrplan.design.tasks.targets import Targets, check_count
from nmrplan.inputs.job import Job


def targets(job: Job) -> Targets:
    check_count(len(job.paulis))
    return Targets(np.array(sorted(job.paulis), dtype=np.int64))
