"""Accuracy, time and memory of `nmrplan reconstruct`, as Markdown tables.

`python -m benchmarks.reconstruct` takes about three minutes once the shaped pulses are cached. It
needs Unix for the memory, and ends with status 1 if a figure is outside its limit.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

import nmrplan
from nmrplan.reconstructor import find_states
from nmrplan.simulation.simulate import simulate
from tests.reconstruction.console import (
    Console,
    coefficients,
    found_in,
    random_deviation,
    worst_miss,
)

# The molecule, its tomography table, and the limit for the largest miss.
SAMPLES = {
    "chloroform": ("chloroform", {}, 1e-3),
    "trichloroethylene": ("trichloroethylene", {}, 1e-2),
    "crotonic acid": ("crotonic-acid-4", {}, 1e-2),
    "carbon probe": ("iodotrifluoroethylene-4", {"observe": ["C"]}, 1e-2),
}
# The coefficients of one run share the error of its calibration, so the runs are what counts.
RUNS = {"chloroform": 100, "trichloroethylene": 30, "crotonic acid": 10, "carbon probe": 25}
# A child starts with its parent's peak memory on record, so a small process goes in between.
STOPWATCH = """
import resource, subprocess, sys, time
start = time.perf_counter()
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL)
peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
print(time.perf_counter() - start, peak / (2**20 if sys.platform == "darwin" else 2**10))
"""


def row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def heading(*cells):
    print()
    row(*cells)
    print("|" + "---|" * len(cells))


def percent(fraction):
    return "< 0.001%" if fraction < 1e-5 else f"{100 * fraction:.2g}%"


def planned(folder, sample, vendor):
    molecule, tomography, _ = SAMPLES[sample]
    request = {"molecule": molecule, "spectrometer": f"{vendor}-500", "tomography": tomography}
    if not (queue := folder / f"{molecule}-{vendor}").exists():
        nmrplan.plan(request, out=queue, time_limit_s=2)
    return queue


def round_trip(folder, sample, vendor):
    queue = planned(folder, sample, vendor)
    console, data, out = Console(queue), folder / "simulated", folder / "out"
    truth, matrix = random_deviation(len(console.spins), 1)
    np.save(folder / "state.npy", matrix)
    simulate(queue, data, state=str(folder / "state.npy"), noise=0, overwrite=True)
    command = [sys.executable, "-m", "nmrplan", "reconstruct", queue, data, "--out", out]
    timed = subprocess.check_output([sys.executable, "-c", STOPWATCH, *command, "--overwrite"])
    seconds, megabytes = map(float, timed.split())
    misses = [abs(found["value"] - truth[text]) for text, found in coefficients(out).items()]
    own = max(misses) / max(map(abs, truth.values()))
    recorded = console.save(folder / "recorded", console.signals(matrix))
    apart = worst_miss(find_states(queue, recorded), truth)
    count = len(console.manifest.experiments)
    figures = percent(own), percent(apart), f"{seconds:.1f} s", f"{megabytes:.0f} MB"
    row(sample, vendor.title(), count, *figures)
    return own < SAMPLES[sample][2] > apart and seconds < 10 and megabytes < 1000


def in_errors(result, truth):
    return [abs(value - truth[text]) / error for text, (value, error) in found_in(result).items()]


def coverage(folder, sample):
    queue = planned(folder, sample, "bruker")
    console, misses = Console(queue), []
    for seed in range(RUNS[sample]):
        truth, matrix = random_deviation(len(console.spins), seed)
        data = console.save(folder / "recorded", console.signals(matrix), noise=0.1, seed=seed)
        misses += in_errors(find_states(queue, data), truth)
    inside = np.mean(np.array(misses) < 1)
    row(sample, RUNS[sample], len(misses), f"{inside:.1%}")
    return 0.60 <= inside <= 0.76


def unmodelled(folder, sample, fault, gaussian_hz=0.0, **settings):
    queue = planned(folder, sample, "bruker")
    console = Console(queue, **settings)
    truth, matrix = random_deviation(len(console.spins), 1)
    signals = console.signals(matrix)
    for experiment in console.manifest.experiments:
        times_s = np.arange(experiment.acquisition.points) / experiment.acquisition.sweep_hz
        signals[experiment.expno] *= np.exp(-((np.pi * gaussian_hz * times_s) ** 2) / np.log(16))
    result = find_states(queue, console.save(folder / "recorded", signals, noise=0.01))
    inside = np.mean(np.array(in_errors(result, truth)) < 2)
    row(fault, sample, percent(worst_miss(result, truth)), f"{inside:.0%}", len(result.warnings))


def main():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        heading("Sample", "Vendor", "Spectra", "From `simulate`", "Independent", "Time", "Memory")
        passed = [round_trip(folder, s, vendor) for s in SAMPLES for vendor in ("bruker", "varian")]
        heading("Sample", "Runs", "Coefficients", "Within one standard error")
        passed += [coverage(folder, sample) for sample in SAMPLES]
        heading("Fault", "Sample", "Largest miss", "Within two standard errors", "Warnings")
        for sample in ("chloroform", "crotonic acid"):
            unmodelled(folder, sample, "Gaussian broadening of 0.5 Hz", gaussian_hz=0.5)
        for sample in ("chloroform", "crotonic acid"):
            unmodelled(folder, sample, "RF amplitude 2% low", rf_factor=0.98)
        unmodelled(folder, "carbon probe", "Undetected spins 0.5 Hz off", undetected_hz=0.5)
    return 0 if all(passed) else 1


if __name__ == "__main__":
    sys.exit(main())
