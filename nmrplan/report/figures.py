"""The geometry of the report's pictures, in SVG's units. The template draws them."""

import math
from dataclasses import dataclass

import numpy as np

from nmrplan.reconstruction.estimates import Estimate
from nmrplan.reconstruction.states import Measured
from nmrplan.reconstruction.traces import Trace
from nmrplan.spins.dynamics import Matrix, Reals

MATRIX_SIDE = 256
BARS_WIDTH, BARS_HEIGHT, BARS_IN_A_ROW = 960, 120, 64
SPECTRUM_WIDTH, SPECTRUM_HEIGHT, RESIDUAL_HEIGHT = 1000, 110, 30
# Blue and orange stay apart for every kind of colour vision.
_COLOURS = np.array([(178, 76, 10), (250, 250, 248), (24, 88, 160)])
_WINDOW_GAP = 14
_TICK_SPACING = 55
_MOST_POINTS_A_UNIT = 2


def plain(value: float, form: str = ".3g") -> str:
    """With a real minus sign, and none before a zero."""
    return format(value, "z" + form).replace("-", "−")


def with_error(found: Measured) -> str:
    """To two digits of the error."""
    if not found.error:
        return plain(found.value, ".6g")
    form = f".{min(12, max(0, 1 - math.floor(math.log10(found.error))))}f"
    return f"{plain(found.value, form)} ± {plain(found.error, form)}"


@dataclass(frozen=True)
class Cell:
    x: float
    y: float
    colour: str | None
    """None for an element that is not determined."""
    text: str
    dark: bool
    tip: str


@dataclass(frozen=True)
class Heatmap:
    """The real and the imaginary part of a matrix, on one scale."""

    parts: dict[str, list[Cell]]
    side: float
    labels: list[tuple[float, str]]
    limit: str


def heatmap(matrix: Matrix) -> Heatmap:
    size = len(matrix)
    side, known = MATRIX_SIDE / size, ~np.isnan(matrix)
    limit = float(np.abs([matrix.real[known], matrix.imag[known]]).max(initial=0)) or 1.0
    kets = [f"{state:0{size.bit_length() - 1}b}" for state in range(size)]
    decimals = max(0, 2 - math.floor(math.log10(limit) + 0.3))

    def cell(row: int, column: int, value: float) -> Cell:
        x, y, place = column * side, row * side, f"⟨{kets[row]}|·|{kets[column]}⟩"
        if not known[row, column]:
            return Cell(x, y, None, "", False, f"{place} is not determined")
        rgb = (round(np.interp(value / limit, (-1, 0, 1), channel)) for channel in _COLOURS.T)
        text = plain(value, f".{decimals}f") if size <= 4 else ""
        colour, dark = "#" + bytes(rgb).hex(), abs(value) > 0.6 * limit
        return Cell(x, y, colour, text, dark, f"{place} = {plain(value)}")

    parts = {
        name: [cell(row, column, value) for (row, column), value in np.ndenumerate(part)]
        for name, part in (("Real", matrix.real), ("Imaginary", matrix.imag))
    }
    labels = [((k + 0.5) * side, kets[k]) for k in range(0, size, max(1, size // 16))]
    return Heatmap(parts, side, labels, plain(limit))


@dataclass(frozen=True)
class Bar:
    pauli: str
    x: float
    text: str | None
    """None for a value that is not determined."""
    y: float = 0.0
    error: float = 0.0


@dataclass(frozen=True)
class BarChart:
    """Heights count downwards from the axis, as in SVG."""

    rows: list[list[Bar]]
    pitch: float
    ticks: list[tuple[float, str]]


def _round_step(least: float) -> float:
    power = 10.0 ** math.floor(math.log10(least))
    return next(step * power for step in (1, 2, 5, 10) if step * power >= least)


def bar_chart(estimate: Estimate) -> BarChart:
    reach = np.nan_to_num(np.abs(estimate.values) + estimate.errors).max() or 1.0
    unit, count = BARS_HEIGHT / 2 / reach, len(estimate.paulis)
    in_a_row = math.ceil(count / math.ceil(count / BARS_IN_A_ROW))
    pitch, bars = BARS_WIDTH / max(in_a_row, 12), []
    for k, pauli in enumerate(estimate.paulis):
        x, value, error = (k % in_a_row + 0.5) * pitch, estimate.values[k], estimate.errors[k]
        if np.isnan(value):
            bars.append(Bar(pauli, x, None))
        else:
            text = with_error(Measured(value, error))
            bars.append(Bar(pauli, x, text, -value * unit, error * unit))
    step = _round_step(reach / 2.5)
    values = step * np.arange(-int(reach / step), int(reach / step) + 1)
    rows = [bars[start : start + in_a_row] for start in range(0, count, in_a_row)]
    return BarChart(rows, pitch, [(-value * unit, plain(value)) for value in values])


@dataclass(frozen=True)
class Plot:
    """The windows side by side, with frequency rising to the left."""

    data: str
    fit: str
    residual: str
    windows: list[tuple[float, float]]
    """The left edge and the width of each."""
    ticks: list[tuple[float, str]]


def _path(xs: Reals, ys: Reals, parts: tuple[slice, ...]) -> str:
    """In tenths of a unit, relative. Of crowded points only the highest and lowest are kept."""
    pieces = []
    for part in parts:
        points = np.rint(10 * np.column_stack([xs[part], ys[part]])).astype(int)
        crowd = 2 * len(xs) // (_MOST_POINTS_A_UNIT * SPECTRUM_WIDTH)
        if crowd > 2:
            groups = points[: len(points) // crowd * crowd, 1].reshape(-1, crowd)
            extremes = np.sort([groups.argmin(axis=1), groups.argmax(axis=1)], axis=0)
            points = points[(extremes + crowd * np.arange(len(groups))).T.ravel()]
        if len(points) > 1:
            moves = " ".join(map(str, np.diff(points, axis=0).ravel().tolist()))
            pieces.append(f"M{points[0, 0]} {points[0, 1]}l{moves.replace(' -', '-')}")
    return "".join(pieces)


def plot(trace: Trace, height: float) -> Plot:
    """`height` is the value that reaches the top. The residual has the same scale."""
    spans_hz = [float(np.ptp(trace.hz[part])) for part in trace.parts]
    gap = min(_WINDOW_GAP, SPECTRUM_WIDTH / 4 / len(spans_hz))
    per_hz = (SPECTRUM_WIDTH - gap * (len(spans_hz) - 1)) / sum(spans_hz)
    xs, right, windows, ticks = np.zeros_like(trace.hz), float(SPECTRUM_WIDTH), [], []
    step_hz = _round_step(_TICK_SPACING / per_hz)
    for part, span_hz in zip(trace.parts, spans_hz, strict=True):
        hz = trace.hz[part]
        xs[part] = right - (hz - hz[0]) * per_hz
        edge_hz = _TICK_SPACING / 3 / per_hz
        first, last = (
            math.ceil((hz[0] + edge_hz) / step_hz),
            math.floor((hz[-1] - edge_hz) / step_hz),
        )
        marks_hz = [k * step_hz for k in range(first, last + 1)] or [round(hz.mean())]
        ticks += [(right - (mark - hz[0]) * per_hz, plain(mark, ".6g")) for mark in marks_hz]
        windows.append((right - span_hz * per_hz, span_hz * per_hz))
        right -= span_hz * per_hz + gap
    unit = -SPECTRUM_HEIGHT / 2 / height
    curves = trace.data, trace.fit, trace.data - trace.fit
    data, fit, residual = (_path(xs, unit * curve, trace.parts) for curve in curves)
    return Plot(data, fit, residual, windows, ticks)
