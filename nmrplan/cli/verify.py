"""`nmrplan verify`."""

import json
import sys
from dataclasses import asdict

import typer

from nmrplan.cli.options import JsonOption, QueueArgument

_KEYS = ("expno", "fidelity", "fidelity_rf_spread", "preparation_fidelity", "problems")


def _cell(value: float | None) -> str:
    return "-" if value is None else f"{value:.5f}"


def command(queue: QueueArgument, as_json: JsonOption = False) -> None:
    """Read the written programs back, and simulate them."""
    from nmrplan.cli.display import warn
    from nmrplan.queue.manifest import load_manifest
    from nmrplan.simulation.verify import verify

    manifest = load_manifest(queue)
    report = verify(queue, manifest)
    warn(report.notes)
    if as_json:
        experiments = [
            {key: asdict(verdict)[key] for key in _KEYS} for verdict in report.experiments
        ]
        print(json.dumps({"ok": report.ok, **asdict(report), "experiments": experiments}, indent=1))
    else:
        spread = f"RF +-{manifest.inputs.profile.limits.rf_spread_percent:g}%"
        print(f"expno  fidelity  {spread:9}  preparation")
        for v in report.experiments:
            print(
                f"{v.expno:5}  {_cell(v.fidelity):8}  {_cell(v.fidelity_rf_spread):9}  "
                f"{_cell(v.preparation_fidelity):11}  {'FAILED' if v.problems else 'ok'}"
            )
        if report.ok:
            print(
                "Every scan is as planned and within the hardware limits, and all "
                f"{len(manifest.targets)} targets are determined."
            )
    for line in report.failures():
        print(f"error: {line}", file=sys.stderr)
    raise typer.Exit(0 if report.ok else 1)
