"""Throughput, memory, latency and idle load of `nmrplan serve` with its default settings.

    python -m benchmarks.daemon [--requests 1000] [--folder DIR]

Linux only. Exit status 1 if a request is unaccounted for or a target is missed.
"""

import argparse
import contextlib
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

from nmrplan.queue.manifest import load_manifest
from nmrplan.service.config import Config

SETTLE_S = Config.model_fields["settle_s"].default
IDLE_S = 20
SINGLES = 5
GOOD = (
    'molecule = "chloroform"\nspectrometer = "{vendor}-500"\n[acquisition]\nrecycle_s = {recycle}\n'
)
BAD = [
    'molecule = "unobtainium"\nspectrometer = "bruker-500"\n',
    'molecule = "chloroform"\nspectrometer = "bruker-500"\n[tomography]\nobserve = ["N"]\n',
    'molecule = "chloroform"\nspectrometer = "bruker-500"\ncolour = "red"\n',
    "molecule = chloroform\n",
]


def usage(daemon: int) -> dict[int, tuple[float, float]]:
    """CPU seconds and resident megabytes of the daemon and each of its children."""
    found = {}
    for path in Path("/proc").glob("[0-9]*/stat"):
        with contextlib.suppress(OSError):
            pid, fields = int(path.parent.name), path.read_text().rpartition(")")[2].split()
            if daemon in (pid, int(fields[1])):
                cpu_s = (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")
                found[pid] = cpu_s, int(fields[21]) * os.sysconf("SC_PAGESIZE") / 2**20
    return found


def wait_for(condition: Callable[[], object], daemon: subprocess.Popen[bytes]) -> None:
    while not condition():
        if daemon.poll() is not None:
            sys.exit("The daemon has ended.")
        time.sleep(0.005)


def latencies_s(drop: Path, queue: Path, daemon: subprocess.Popen[bytes]) -> list[float]:
    found = []
    for number in range(SINGLES):
        (drop / f"single{number}.toml").write_text(GOOD.format(vendor="bruker", recycle=number + 1))
        written = time.monotonic()
        wait_for((queue / f"single{number}").exists, daemon)
        found.append(time.monotonic() - written - SETTLE_S)
    return found


def burst(
    drop: Path, count: int, daemon: subprocess.Popen[bytes]
) -> tuple[float, list[tuple[float, float]]]:
    """The seconds from the first drop to the last filing, and at each tenth of the way the
    megabytes of the daemon and of its largest worker."""
    start, memory = time.monotonic(), []
    for n in range(count):
        good = GOOD.format(vendor=("bruker", "varian")[n % 2], recycle=n + 1)
        (drop / f"r{n:05}.toml").write_text(BAD[n // 10 % len(BAD)] if n % 10 == 9 else good)

    def filed() -> int:
        time.sleep(0.2)
        return sum(len(list(drop.glob(f"{shelf}/r*.toml"))) for shelf in ("done", "failed"))

    for tenth in range(1, 11):
        wait_for(lambda goal=count * tenth // 10: filed() >= goal, daemon)
        sizes = {pid: mb for pid, (_, mb) in usage(daemon.pid).items()}
        memory.append((sizes.pop(daemon.pid), max(sizes.values())))
    return time.monotonic() - start, memory


def accounted_for(drop: Path, queue: Path, count: int) -> int:
    """Good requests with one queue, which is their own; bad ones with a reason and no queue."""
    queues, total = [path.name.partition("-")[0] for path in queue.glob("r*")], 0
    for n in range(count):
        name = f"r{n:05}"
        if n % 10 == 9:
            total += (drop / "failed" / f"{name}.toml.error.txt").exists() and name not in queues
        elif (drop / "done" / f"{name}.toml").exists() and queues.count(name) == 1:
            total += load_manifest(queue / name).recycle_s == n + 1
    return total


def idle_percent(daemon: int) -> float:
    time.sleep(3)
    before, start = usage(daemon), time.monotonic()
    time.sleep(IDLE_S)
    spent_s = sum(cpu_s - before.get(pid, (0, 0))[0] for pid, (cpu_s, _) in usage(daemon).items())
    return 100 * spent_s / (time.monotonic() - start)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--requests", type=int, default=1000)
    parser.add_argument("--folder", type=Path, help="on the disk or share to measure")
    options = parser.parse_args()
    count = options.requests
    with tempfile.TemporaryDirectory(dir=options.folder) as root:
        drop, queue, log = (Path(root, name) for name in ("drop", "queue", "log"))
        command = [sys.executable, "-m", "nmrplan", "serve", "--drop", drop, "--queue", queue]
        with log.open("wb") as stream, subprocess.Popen(command, stderr=stream) as daemon:
            try:
                wait_for(lambda: "is ready" in log.read_text(), daemon)
                late_s = latencies_s(drop, queue, daemon)
                took_s, memory = burst(drop, count, daemon)
                idle = idle_percent(daemon.pid)
            finally:
                daemon.terminate()
        found = accounted_for(drop, queue, count)

    rows = [
        (
            "Requests accounted for, a tenth of them bad",
            f"{found} of {count}",
            "all",
            found == count,
        ),
        (
            "Requests a second, settling included",
            f"{count / took_s:.1f}",
            "5 or more",
            count / took_s >= 5,
        ),
        *(
            (
                f"Memory of {who}, after 20% and after all",
                f"{early:.0f} MB, {late:.0f} MB",
                "within 10%",
                late <= 1.1 * early,
            )
            for who, early, late in zip(
                ("the daemon", "the largest worker"), memory[1], memory[-1], strict=True
            )
        ),
        (
            f"From settled to published, median and worst of {SINGLES}",
            f"{statistics.median(late_s):.2f} s, {max(late_s):.2f} s",
            "1 s or less",
            max(late_s) <= 1,
        ),
        (f"Idle CPU over {IDLE_S} s, workers included", f"{idle:.2f}%", "under 1%", idle < 1),
    ]
    print("| Figure | Measured | Target |\n|---|---|---|")
    for figure, measured, target, met in rows:
        print(f"| {figure} | {measured} | {target}{'' if met else ' (missed)'} |")
    sys.exit(not all(met for *_, met in rows))


if __name__ == "__main__":
    main()
