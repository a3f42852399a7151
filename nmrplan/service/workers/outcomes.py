"""What a worker is given, and how a call can end whatever it was for."""

from collections.abc import Callable
from dataclasses import dataclass

from nmrplan.service.config import Config


class Outcome:
    """Of one call in a worker. Planning and reconstruction add their own kinds."""

    has_draft = False


Call = Callable[[Config], Outcome]


@dataclass(frozen=True)
class Refused(Outcome):
    """The input is at fault, or the call went over a limit."""

    reason: str


@dataclass(frozen=True)
class Trouble(Outcome):
    """A disk or a share is at fault."""

    reason: str


@dataclass(frozen=True)
class Crashed(Outcome):
    reason: str
