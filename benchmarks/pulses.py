"""Time `nmrplan plan` as a process, with a cold and a warm pulse cache, and report fidelities.

Run it as `python -m benchmarks.pulses`, with `--all` for every bundled molecule of up to four
distinguishable spins on both vendors.
"""

import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from threadpoolctl import threadpool_limits

from nmrplan.inputs.job import parse_job
from nmrplan.inputs.lab import Lab
from nmrplan.pulses.evolve import propagator
from nmrplan.pulses.layers import Goal, Layer, lower
from nmrplan.pulses.shaped.problems import Hardware, LayerProblem
from nmrplan.spins.dynamics import gate_fidelity
from nmrplan.spins.gates import parse_gates

CASES = [
    ("alanine", "bruker", ""),
    ("crotonic-acid-4", "bruker", ""),
    ("trichloroethylene", "bruker", ""),
    ("iodotrifluoroethylene-4", "varian", 'observe = ["C"]'),
    ("crotonic-acid-4", "bruker", 'readouts = "entangling"'),
]
SMALL = [
    *("chloroform", "dimethyl-phosphite", "sodium-formate", "dibromothiophene", "alanine"),
    *("trichloroethylene", "iodotrifluoroethylene-3", "iodotrifluoroethylene-4", "crotonic-acid-4"),
]


def timed(folder: Path, *arguments: str) -> tuple[float, str]:
    start = time.perf_counter()
    done = subprocess.run(
        [sys.executable, "-m", "nmrplan", *arguments],
        cwd=folder,
        env=os.environ | {"NMRPLAN_CACHE": str(folder / "cache")},
        capture_output=True,
        text=True,
    )
    if done.returncode:
        raise SystemExit(done.stderr)
    return time.perf_counter() - start, done.stdout


def plan_times(molecule: str, vendor: str, tomography: str, folder: Path, runs: int) -> list[float]:
    request = f'molecule = "{molecule}"\nspectrometer = "{vendor}-500"\n[tomography]\n{tomography}'
    (folder / "r.toml").write_text(request)
    return [timed(folder, "plan", "r.toml", "--out", "q", "--overwrite")[0] for _ in range(runs)]


def row(molecule: str, vendor: str, tomography: str) -> str:
    with tempfile.TemporaryDirectory() as name:
        cold_s, warm_s = plan_times(molecule, vendor, tomography, Path(name), 2)
        manifest = json.loads(Path(name, "q/manifest.json").read_text())
        verdicts = json.loads(timed(Path(name), "verify", "q", "--json")[1])["experiments"]
    cells = []
    for entangling in (False, True):
        kind = [
            verdict
            for planned, verdict in zip(manifest["experiments"], verdicts, strict=True)
            if any(len(gate) > 2 for gate in planned["gates"]) == entangling and not planned["hard"]
        ]
        for key in ("fidelity", "fidelity_rf_spread"):
            cells.append(f"{min(verdict[key] for verdict in kind):.4f}" if kind else "")
    case = ", ".join(filter(None, [molecule, vendor, tomography and f"`{tomography}`"]))
    cells = [case, str(manifest["cover"]["count"]), f"{cold_s:.1f}", f"{warm_s:.1f}", *cells]
    return f"| {' | '.join(cells)} |"


def seven_spins() -> str:
    job = parse_job({"molecule": "crotonic-acid-7", "spectrometer": "bruker-500"}, Path("r"), Lab())
    system, rows = job.system, [["rx", "C1"], ["ry", "C3"], ["rx", "H1"], ["ry", "M"]]
    goal = Goal(parse_gates(rows, system.labels), (0.0,) * len(system))
    (layer,) = lower(goal, system, job.resolution_hz)
    assert isinstance(layer, Layer)
    nutation_hz = tuple(job.profile.channels[nucleus].nutation_hz for nucleus in system.nuclei)
    start = time.perf_counter()
    with threadpool_limits(1):
        steps = LayerProblem(
            Hardware(system, nutation_hz, job.profile.limits, job.resolution_hz), layer
        ).run()
    seconds = time.perf_counter() - start
    low, nominal, high = (
        gate_fidelity(goal.unitary(system), propagator(system, steps, s)) for s in (0.95, 1, 1.05)
    )
    return (
        f"One readout of seven-spin crotonic acid: {seconds:.1f} s on one core, "
        f"fidelity {nominal:.4f}, and {min(low, high):.4f} at ±5%."
    )


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        two_spins_s = statistics.median(plan_times("chloroform", "bruker", "", Path(name), 5))
        plan_times("alanine", "bruker", "", Path(name), 1)  # compiles the solver, once for all
    print("| Request | Readouts | Cold, s | Warm, s | Rotations | at ±5% | With `zz` | at ±5% |")
    print("|---" * 8 + "|")
    everything = [(molecule, vendor, "") for molecule in SMALL for vendor in ("bruker", "varian")]
    for case in everything if "--all" in sys.argv else CASES:
        print(row(*case), flush=True)
    print(f"\nChloroform, the whole process: {two_spins_s:.2f} s (median of 5).\n{seven_spins()}")


if __name__ == "__main__":
    main()
