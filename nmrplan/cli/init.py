"""`nmrplan init`."""

from pathlib import Path
from typing import Annotated

import typer

from nmrplan.errors import InputError


def command(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to write the files.")],
    vendor: Annotated[
        str, typer.Option("--vendor", metavar="bruker|varian", help="The console.")
    ] = "bruker",
) -> None:
    """Write a request, a molecule and a profile to edit."""
    from nmrplan.durable import write_files
    from nmrplan.inputs.lab import Lab

    bundle = Lab()
    profile = bundle.known("spectrometer_profiles").get(f"{vendor.lower()}-500")
    if profile is None:
        raise InputError(f"--vendor {vendor}: use bruker or varian.")
    starters = sorted((bundle.folders("templates")[0] / "init").glob("*.toml"))
    files = {path.name: path.read_bytes() for path in starters} | {
        "profile.toml": profile.read_bytes()
    }
    for name in files:
        if (folder / name).exists():
            raise InputError(f"{folder / name} already exists. Choose another folder.")
    write_files(folder, files)
    print(f"Wrote {', '.join(files)} in {folder}.")
    print(f"Next: nmrplan plan {folder / 'request.toml'} --out {folder / 'queue'}")
