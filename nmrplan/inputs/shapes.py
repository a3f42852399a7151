"""Pulse shapes, and the two file formats in which labs keep them."""

import math
import re
from dataclasses import dataclass

MAX_POINTS = 65536
_RF_FULL_SCALE = 1023.0
# Library shapes reach 1024 of 1023, which the console clips.
_CLIPPED = 1.001


@dataclass(frozen=True)
class Shape:
    """Steps of equal length. Amplitudes are fractions of the pulse's nutation rate, 0 to 1."""

    amplitudes: tuple[float, ...]
    phases_deg: tuple[float, ...]


def _numbers(line: str, number: int, counts: range) -> list[float]:
    try:
        values = [float(word) for word in re.split(r"[,\s]+", line)]
    except ValueError:
        values = []
    if len(values) not in counts or not all(map(math.isfinite, values)):
        wanted = f"{counts[0]} to {counts[-1]}" if len(counts) > 1 else counts[0]
        raise ValueError(f"line {number}: {line[:60]!r} is not a row of {wanted} numbers")
    return values


def _shape(rows: list[tuple[float, float]], full_scale: float, sense: int) -> Shape:
    if not 0 < len(rows) <= MAX_POINTS:
        raise ValueError(f"a shape has 1 to {MAX_POINTS} points, and this one has {len(rows)}")
    amplitudes = [amplitude for amplitude, _ in rows]
    if min(amplitudes) < 0:
        raise ValueError(
            f"an amplitude is {min(amplitudes):g}, outside 0 to {full_scale:g}. "
            "Give its size, and add 180 degrees to its phase"
        )
    if (largest := max(amplitudes)) > full_scale * _CLIPPED:
        raise ValueError(
            f"the largest amplitude is {largest:g}, outside 0 to {full_scale:g}. If they are in "
            f"Hz, multiply each by {full_scale / largest:.6g} and set "
            f"pulse90_us = {0.25e6 / largest:.6g}"
        )
    fractions = tuple(min(amplitude / full_scale, 1.0) for amplitude in amplitudes)
    return Shape(fractions, tuple(sense * phase % 360 for _, phase in rows))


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
            amplitude, phase = _numbers(line, number, range(2, 3))
            rows.append((amplitude, phase))
    if fields.get("NPOINTS") != str(len(rows)):
        raise ValueError(f"##NPOINTS= is missing, or does not match the {len(rows)} rows")
    if "END" not in fields and not text.rstrip(" \t").endswith(("\n", "\r")):
        raise ValueError("the last row may be cut short. If it is whole, add a line ##END=")
    return _shape(rows, 100.0, sense)


def parse_rf(text: str, sense: int) -> Shape:
    """A Varian shape, as a VNMRS plays it: rows of phase, amplitude (0 to 1023) and repeat count.

    A missing amplitude is the last one, and a missing count is 1. Further columns hold gates, which
    a plain shaped pulse does not use. A row of count 0 is not played, and sets the full scale.
    """
    rows: list[tuple[float, float]] = []
    amplitude = full_scale = _RF_FULL_SCALE
    for number, raw in enumerate(text.splitlines(), 1):
        line = raw.partition("#")[0].strip()
        if line and len(rows) <= MAX_POINTS:
            phase, *rest = _numbers(line, number, range(1, 6))
            count = rest[1] if len(rest) > 1 else 1
            if count == 0 and rest[0] > 0:
                full_scale = rest[0]
            elif 1 <= count <= 255:
                amplitude = rest[0] * (_RF_FULL_SCALE / full_scale) if rest else amplitude
                rows += [(amplitude, phase)] * int(count)
            else:
                raise ValueError(
                    f"line {number}: the repeat count must be 1 to 255, or 0 beside a full scale"
                )
    return _shape(rows, _RF_FULL_SCALE, sense)
