"""`nmrplan watcher`."""

from pathlib import Path
from typing import Annotated

import typer

from nmrplan.cli.options import LabOption


def command(
    molecule: Annotated[
        str, typer.Option("--molecule", metavar="NAME|FILE", help="The sample in the magnet.")
    ],
    spectrometer: Annotated[
        str, typer.Option("--spectrometer", metavar="NAME|FILE", help="The calibrated profile.")
    ],
    queue: Annotated[
        str, typer.Option("--queue", metavar="DIR", help="The queue folder, on the console.")
    ],
    data: Annotated[
        str, typer.Option("--data", metavar="DIR", help="The data folder, on the console.")
    ],
    out: Annotated[Path, typer.Option("--out", metavar="DIR", help="The folder to write.")],
    lab: LabOption = None,
) -> None:
    """Write the console script that runs the daemon's queues for one sample."""
    from nmrplan.inputs.lab import Lab
    from nmrplan.service.ticket import publish_watcher

    steps = publish_watcher(molecule, spectrometer, Lab(lab), queue, data, out)
    print(f"Wrote {out}. No watcher has run on a spectrometer: stay for its first queue.")
    for number, step in enumerate(steps, 1):
        print(f"{number}. {step}")
