"""`nmrplan status`."""

from pathlib import Path
from typing import Annotated

import typer

from nmrplan.cli.options import JsonOption


def command(
    queue: Annotated[
        Path, typer.Option("--queue", metavar="DIR", help="The daemon's queue folder.")
    ],
    as_json: JsonOption = False,
) -> None:
    """Show whether the daemon is alive, and how far each request has come."""
    from nmrplan.service.stages import format_status
    from nmrplan.service.status import read_status, to_json

    status = read_status(queue)
    print(to_json(status) if as_json else format_status(status))
