"""`nmrplan simulate`."""

from pathlib import Path
from typing import Annotated

import typer

from nmrplan.cli.options import OverwriteOption, QueueArgument


def command(
    queue: QueueArgument,
    out: Annotated[Path, typer.Option("--out", metavar="DATA", help="The folder to write.")],
    state: Annotated[
        str | None,
        typer.Option(
            "--state",
            metavar="FILE.npy|NAME",
            help="Start from this state, not the thermal one. References stay thermal.",
        ),
    ] = None,
    noise: Annotated[
        float,
        typer.Option(
            "--noise", metavar="SIZE", help="Of a point of one scan, against one thermal spin."
        ),
    ] = 0.01,
    seed: Annotated[
        int, typer.Option("--seed", metavar="N", help="Seed of the noise and the receiver.")
    ] = 0,
    overwrite: OverwriteOption = False,
) -> None:
    """Play a queue's programs, and write raw data as the spectrometer would."""
    from nmrplan.cli.display import warn
    from nmrplan.simulation.simulate import simulate

    done = simulate(queue, out, state=state, noise=noise, seed=seed, overwrite=overwrite)
    warn(done.warnings)
    print(f"Wrote {out}: simulated data of {done.experiments} experiments.")
