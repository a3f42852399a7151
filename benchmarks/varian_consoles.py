"""Whole queues on the tests' stand-ins for a VNMRS and an Inova, with a warm and a cold probe.

    python -m benchmarks.varian_consoles [MOLECULE ...]

Prints the largest error of any reconstructed Pauli, in units of a proton's thermal Z. It needs gcc.
Crotonic acid takes minutes while its shapes are not in the cache.
"""

import sys
import tempfile
from itertools import product
from pathlib import Path

from tests.support import make_job
from tests.vendors.varian import spectrometer

MOLECULES = ["chloroform", "dimethyl-phosphite", "sodium-formate", "alanine", "crotonic-acid-4"]


def main() -> None:
    for molecule in sys.argv[1:] or MOLECULES:
        first, second, *_ = make_job(molecule, "varian-500").system.labels
        gates = [["ry", first], ["zz", first, second], ["rx", second]]
        with tempfile.TemporaryDirectory() as name:
            job, queue = spectrometer.plan_queue(Path(name), molecule, gates)
            for console, probe in product(("vnmrs", "inova"), ("warm", "cold")):
                data = Path(name) / f"{console}-{probe}"
                operator = spectrometer.acquire(job, queue, data, console, probe == "cold")
                error = spectrometer.largest_error(job, gates, operator, data)
                count = len(operator.acquired)
                print(f"{molecule:20} {console} {probe} {count:3} FIDs  {error:.5f}", flush=True)


if __name__ == "__main__":
    main()
