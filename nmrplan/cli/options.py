"""Options that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

LabOption = Annotated[
    Path | None,
    typer.Option("--lab", metavar="DIR", help="The lab's own molecules, profiles and more."),
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print JSON.")]
QueueArgument = Annotated[Path, typer.Argument(help="A folder that `nmrplan plan` wrote.")]
OverwriteOption = Annotated[
    bool, typer.Option("--overwrite", help="Replace an earlier output of this command.")
]
TimeLimitOption = Annotated[
    float | None, typer.Option("--time-limit", metavar="SECONDS", help="Search for this long.")
]
SeedOption = Annotated[int | None, typer.Option("--seed", metavar="N", help="Seed of the search.")]
EngineOption = Annotated[
    str | None, typer.Option("--engine", metavar="auto|rc2|greedy", help="How the cover is found.")
]
SchedulerOption = Annotated[
    str | None,
    typer.Option("--scheduler", metavar="ADDRESS", help="Work on shaped pulses on a Dask cluster."),
]
