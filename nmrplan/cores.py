"""How much work can run at once."""

import os


def cores() -> int:
    """How many threads this process may usefully run."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1
