"""`nmrplan serve`."""

from pathlib import Path
from typing import Annotated

import typer

from nmrplan.cli.options import LabOption


def command(
    drop: Annotated[
        Path | None, typer.Option("--drop", metavar="DIR", help="Where requests are dropped.")
    ] = None,
    queue: Annotated[
        Path | None, typer.Option("--queue", metavar="DIR", help="Where their queues appear.")
    ] = None,
    lab: LabOption = None,
    config: Annotated[
        Path | None, typer.Option("--config", metavar="FILE", help="Folders and limits, in TOML.")
    ] = None,
    once: Annotated[bool, typer.Option("--once", help="Drain the folder, then exit.")] = False,
) -> None:
    """Plan every request that appears in a drop folder."""
    from nmrplan.service.config import load_config
    from nmrplan.service.daemon import serve

    serve(load_config(config, drop=drop, queue=queue, lab=lab), once=once)
