"""Shape files, named by their content so that no two queues give one name two meanings."""

import hashlib

from nmrplan.inputs.lab import Lab
from nmrplan.inputs.shapes import Shape
from nmrplan.vendors.text import render


def _jcamp(value: float) -> str:
    return f"{value:.6E}".replace("E+", "E")


class ShapeFiles:
    """The shapes of one queue."""

    def __init__(self, lab: Lab) -> None:
        self._lab = lab
        self._names: dict[tuple[Shape, int], str] = {}
        self.files: dict[str, bytes] = {}

    def name(self, shape: Shape, sense: int) -> str:
        """The file that plays `shape` on a channel of this phase sense."""
        if (shape, sense) not in self._names:
            self._names[shape, sense] = self._write(shape, sense)
        return self._names[shape, sense]

    def _write(self, shape: Shape, sense: int) -> str:
        percents = [round(100 * amplitude, 6) + 0.0 for amplitude in shape.amplitudes]
        degrees = [round(sense * phase % 360, 4) % 360 for phase in shape.phases_deg]
        rows = [f"{_jcamp(a)}, {_jcamp(p)}" for a, p in zip(percents, degrees, strict=True)]
        name = "np_" + hashlib.sha256("\n".join(rows).encode()).hexdigest()[:16]
        self.files[name] = render(
            self._lab,
            "bruker/shape.j2",
            name=name,
            rows=rows,
            min_amplitude=_jcamp(min(percents)),
            max_amplitude=_jcamp(max(percents)),
            min_phase=_jcamp(min(degrees)),
            max_phase=_jcamp(max(degrees)),
            mean_amplitude=_jcamp(sum(percents) / len(percents) / 100),
        )
        return name
