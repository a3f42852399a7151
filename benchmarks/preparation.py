"""Pseudo-pure states and circuits from Qiskit, played from the written text by the tests' sample.

Run it as `python -m benchmarks.preparation [MOLECULE ...]`. With `--circuits` it plays seeded
circuits instead. Times are CPU seconds of whole `nmrplan plan` processes, workers included.
"""

import os
import resource
import subprocess
import sys
import tempfile
from pathlib import Path

from threadpoolctl import threadpool_limits

import nmrplan
from nmrplan.queue.manifest import load_manifest
from tests.preparation.exported import exported
from tests.preparation.sample import prepared
from tests.preparation.support import against, bundled

VENDORS = ("bruker", "varian")
CIRCUITS = {"chloroform": (6, 20), "alanine": (5, 6)}  # depth, and number of seeds


def plan_s(folder: Path, molecule: str, vendor: str) -> float:
    """Full tomography of the pseudo-pure state, with the pulse cache in `folder`."""
    (folder / "r.toml").write_text(
        f'molecule = "{molecule}"\nspectrometer = "{vendor}-500"\n'
        '[[preparation]]\nname = "pure"\nstart = "pseudo-pure"\n'
    )
    before_s = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    command = [sys.executable, "-m", "nmrplan", "plan", "r.toml", "--out", "q", "--overwrite"]
    cache = {"NMRPLAN_CACHE": str(folder / "cache")}
    done = subprocess.run(command, cwd=folder, env=os.environ | cache, capture_output=True)
    if done.returncode:
        raise SystemExit(done.stderr.decode())
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before_s


def pseudo_pure_row(molecule: str, vendor: str) -> list[str]:
    with tempfile.TemporaryDirectory() as name:
        cold_s, queue = plan_s(Path(name), molecule, vendor), Path(name, "q")
        manifest = load_manifest(queue)
        nominal, relaxed, low, high = (
            against(manifest.sample.system, prepared(queue, manifest, "pure", **conditions))
            for conditions in ({}, {"relaxing": True}, {"rf_scale": 0.95}, {"rf_scale": 1.05})
        )
    record = manifest.preparations[0]
    kinds = [row[0] for row in record.played]
    worst = tuple(map(min, low, high))
    return [
        f"{molecule}, {vendor}",
        f"{kinds.count('zz')}, {kinds.count('gradient')}, {1e3 * record.duration_s:.0f}",
        *(f"{correlation:.4f}, {kept:.0%}" for correlation, kept in (nominal, relaxed, worst)),
        f"{cold_s:.0f}",
    ]


def circuits_row(molecule: str, vendor: str) -> list[str]:
    system, (depth, seeds) = bundled(molecule), CIRCUITS[molecule]
    with tempfile.TemporaryDirectory() as name:
        cases = [exported(Path(name), len(system), depth, seed) for seed in range(seeds)]
        request = {
            "molecule": molecule,
            "spectrometer": f"{vendor}-500",
            "tomography": {"task": "paulis", "paulis": ["X".ljust(len(system), "I")]},
            "preparation": [entry for pair, _ in cases for entry in pair],
        }
        manifest = nmrplan.plan(request, out=(queue := Path(name, "q")))
        nominal, relaxed, low, high = (
            min(
                against(system, prepared(queue, manifest, entry["name"], **conditions), state)[0]
                for pair, state in cases
                for entry in pair
            )
            for conditions in ({}, {"relaxing": True}, {"rf_scale": 0.95}, {"rf_scale": 1.05})
        )
    longest_s = max(record.duration_s for record in manifest.preparations)
    figures = (f"{correlation:.4f}" for correlation in (nominal, relaxed, min(low, high)))
    return [f"{molecule}, {vendor}", f"{seeds}, {depth}", f"{1e3 * longest_s:.0f}", *figures]


def main() -> None:
    named = [word for word in sys.argv[1:] if word != "--circuits"]
    conditions = ["No relaxation", "With relaxation", "At ±5% RF"]
    if "--circuits" in sys.argv:
        row, molecules = circuits_row, named or list(CIRCUITS)
        heads = ["Molecule", "Circuits, depth", "Longest, ms", *conditions]
    else:
        row, molecules = pseudo_pure_row, named or ["chloroform", "alanine", "crotonic-acid-4"]
        heads = ["Molecule", "`zz`, gradients, ms", *conditions, "Cold plan, CPU s"]
    print(f"| {' | '.join(heads)} |\n{'|---' * len(heads)}|")
    with threadpool_limits(1):
        for molecule in molecules:
            for vendor in VENDORS:
                print(f"| {' | '.join(row(molecule, vendor))} |", flush=True)


if __name__ == "__main__":
    main()
