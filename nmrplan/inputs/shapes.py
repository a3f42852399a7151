"""Pulse shapes, and the two file formats in which labs keep them."""

import math
import re
from dataclasses import dataclass

MAX_POINTS = 65536


@dataclass(frozen=True)
class Shape:
    """Steps of equal length. Amplitudes are fractions of the pulse's nutation rate, 0 to 1."""

    amplitudes: tuple[float, ...]
    phases_deg: tuple[float, ...]


def _numbers(line: str, number: int, counts: tuple[int, ...]) -> list[float]:
    try:
        values = [float(word) for word in re.split(r"[,\s]+", line)]
    except ValueError:
        values = []
    if len(values) not in counts or not all(map(math.isfinite, values)):
        raise ValueError(f"line {number}: {line[:60]!r} is not a row of {counts[0]} numbers")
    return values


def _shape(rows: list[tuple[float, float]], full_scale: float, sense: int) -> Shape:
    if not 0 < len(rows) <= MAX_POINTS:
        raise ValueError(f"a shape has 1 to {MAX_POINTS} points, and this one has {len(rows)}")
    if not all(0 <= amplitude <= full_scale for amplitude, _ in rows):
        raise ValueError(f"an amplitude is outside 0 to {full_scale:g}")
    return Shape(tuple(a / full_scale for a, _ in rows), tuple(sense * p % 360 for _, p in rows))


def parse_jcamp(text: str, sense: int) -> Shape:
    """A Bruker shape: rows of amplitude (0 to 100) and phase. `sense` is the channel's."""
    fields: dict[str, str] = {}
    rows = []
    for number, raw in enumerate(text.splitlines(), 1):
        line = raw.partition("$$")[0].strip()
        if line.startswith("##"):
            key, _, value = line[2:].partition("=")
            fields[key.strip().upper()] = value.strip()
        elif line and "XYPOINTS" in fields and "END" not in fields:
            amplitude, phase = _numbers(line, number, (2,))
            rows.append((amplitude, phase))
    if "END" not in fields or fields.get("NPOINTS") != str(len(rows)):
        raise ValueError(f"##END= is missing, or ##NPOINTS= does not match the {len(rows)} rows")
    return _shape(rows, 100.0, sense)


def parse_rf(text: str, sense: int) -> Shape:
    """A Varian shape: rows of phase, amplitude (0 to 1023) and repeat count."""
    rows: list[tuple[float, float]] = []
    for number, raw in enumerate(text.splitlines(), 1):
        line = raw.partition("#")[0].strip()
        if line and len(rows) <= MAX_POINTS:
            phase, amplitude, count = _numbers(line, number, (3,))
            if not 1 <= count <= 255:
                raise ValueError(f"line {number}: the repeat count must be 1 to 255")
            rows += [(amplitude, phase)] * int(count)
    return _shape(rows, 1023.0, sense)
