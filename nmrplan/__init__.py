"""Plan NMR state tomography. The names in `__all__` are the whole public API."""

from importlib import import_module
from typing import TYPE_CHECKING

from nmrplan.errors import CheckError, InputError, NmrplanError
from nmrplan.version import __version__

if TYPE_CHECKING:
    from nmrplan.cover import Cover, solve_cover
    from nmrplan.planner import plan

__all__ = [
    "CheckError",
    "Cover",
    "InputError",
    "NmrplanError",
    "__version__",
    "plan",
    "solve_cover",
]

# Imported on first use, so that `nmrplan status` and the solver's own process start quickly.
_HOMES = {"Cover": "nmrplan.cover", "solve_cover": "nmrplan.cover", "plan": "nmrplan.planner"}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'nmrplan' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return __all__
