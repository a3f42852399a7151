"""The command line. Each module's `command` is one subcommand, and imports its work late."""

import gc
import os
import sys
from importlib import import_module
from typing import Annotated

import typer

from nmrplan.errors import NmrplanError
from nmrplan.version import __version__

COMMANDS = [
    "init",
    "list",
    "plan",
    "cover",
    "verify",
    "show",
    "simulate",
    "reconstruct",
    "serve",
    "status",
    "watcher",
]

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for _name in COMMANDS:
    app.command(_name)(import_module(f"{__name__}.{_name}").command)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"nmrplan {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Plan NMR state tomography. Exit status: 0 done, 1 a check failed, 2 bad input."""


def main() -> None:
    # Imports are most of a small job, and the collector would walk over their objects in vain.
    gc.set_threshold(500_000)
    gc.callbacks.append(lambda *_: gc.set_threshold(100_000))
    # pydantic would read every installed package's metadata to look for plugins.
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "1")
    # On matrices this small, BLAS threads only spin on the cores that our own threads need.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # a console's code page must not end a finished job
            stream.reconfigure(errors="backslashreplace")
    try:
        app(prog_name="nmrplan")
    except NmrplanError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(error.exit_status)
    except OSError as error:
        print(f"error: {error.filename or 'a file'}: {error.strerror or error}.", file=sys.stderr)
        sys.exit(2)
    finally:
        gc.freeze()
