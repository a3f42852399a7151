"""One Sequence as the lines and parameters of a pulse program."""

import math
from dataclasses import dataclass
from itertools import zip_longest

from nmrplan.errors import CheckError
from nmrplan.pulses.sequence import Burst, Delay, Gradient, Pulse, Sequence, Steps
from nmrplan.vendors.bruker.block import Pasted, alias_names
from nmrplan.vendors.bruker.phases import allot_phases, console_deg, receiver_program
from nmrplan.vendors.bruker.shapes import Waves
from nmrplan.vendors.bruker.slots import Slots, usual
from nmrplan.vendors.interface import Setup
from nmrplan.vendors.text import channel_order, number

_NOTE_COLUMN = 50
_GRADIENT_SHAPES = {0.9: "SMSQ10.100", 1.0: "RECT.1"}


@dataclass
class _Line:
    words: list[str]
    is_delay: bool
    note: str = ""
    label: str = ""

    def __str__(self) -> str:
        text = (f"{self.label}, " if self.label else "  ") + " ".join(self.words)
        return f"{text:{_NOTE_COLUMN}} ;{self.note}" if self.note else text


def _literal(duration_s: float) -> str:
    if duration_s < 1e-3:
        return number(duration_s * 1e6, 4) + "u"
    return number(duration_s * 1e3, 7) + "m"


def _watts(power_w: float) -> str:
    """Nine significant figures, because a weak shape may need only microwatts."""
    return number(power_w, max(0, 8 - math.floor(math.log10(power_w)))) if power_w else "0"


class Layout:
    """`values` is what the program's template shows, and `parameters` what the script sets."""

    def __init__(
        self, setup: Setup, sequence: Sequence, waves: Waves, block: Pasted | None, where: str
    ) -> None:
        self._profile, self._sequence, self._waves = setup.profile, sequence, waves
        self._where = where
        self._channel = {nucleus: k for k, nucleus in enumerate(channel_order(setup, sequence), 1)}
        self._slots = Slots(where, block.slots if block else ())
        self._legend: dict[str, str] = {}
        self._power: dict[int, str] = {}
        self._pending: list[str] = []
        self._lines: list[_Line] = []
        self.parameters: dict[str, str] = {}
        self.includes = set(block.includes if block else ())

        receiver = self._slots.take("ph", "receiver", 31)
        pulses = [
            pulse
            for step in sequence.steps
            if isinstance(step, Burst)
            for pulse in self._ordered(step)
        ]
        self._phases = allot_phases(
            self._slots, [(self._channel[pulse.nucleus], self._degrees(pulse)) for pulse in pulses]
        )
        recycle = self._slots.take("d", "recycle", 1)
        self._set(f"D {recycle}", number(sequence.recycle_s, 6), f"d{recycle}", "recycle delay")
        aliases = self._aliases(setup.system.nuclei) if block else []
        calibrated = dict(self._power)
        for pulse in pulses:
            if pulse.shape is None and self._channel[pulse.nucleus] not in self._power:
                self._power[self._channel[pulse.nucleus]] = self._level(pulse)
        decoupling_powers = self._decouple()
        stops = [f"do:f{self._channel[each.nucleus]}" for each in sequence.decoupling]
        switches = [f"{level}:f{k}" for k, level in sorted(self._power.items())]
        rewinds = [f"rpp{slot}" for slot in self._phases.lists.values()]

        # One kind of switch to a line, as in the library. The first kind rides on the delay itself.
        first, *others = [" ".join(kind) for kind in (stops, switches, rewinds) if kind] or [""]
        gap = _literal(setup.profile.limits.gap_s)
        recycle_lines = [f"d{recycle} {first}".strip(), *(f"{gap} {kind}" for kind in others)]

        if block:
            self._lead_into_block(sequence.before_block, calibrated)
        else:
            self._add("prepare", sequence.preparation)
        # A template pastes the block between `preparation` and `readout`.
        split = len(self._lines)
        if block:
            self._add("afterblock", sequence.preparation)
        self._add("readout", sequence.readout)
        start, loop = (self._slots.take("label", key) for key in ("start", "loop"))
        go = [f"go={loop}", f"ph{receiver}", *(w for w in self._pending if w.startswith("cpd"))]
        receiver_deg = console_deg(
            sequence.receiver_deg, setup.profile.phase_sense(sequence.nucleus)
        )
        self.values: dict[str, object] = {
            "channels": [f"f{k}: {nucleus}" for nucleus, k in self._channel.items()],
            "aliases": aliases,
            "block": block,
            "start": start,
            "loop": loop,
            "setup": " ".join(["30m", *decoupling_powers]),
            "recycle": recycle_lines,
            "preparation": [str(line) for line in self._lines[:split]],
            "readout": [str(line) for line in self._lines[split:]],
            "acquire": str(_Line(go, False, label="" if sequence.readout else "readout")),
            "finish": " ".join(["30m", *stops]),
            "phases": [*self._phases.programs, receiver_program(receiver, receiver_deg)],
            "legend": [f"{slot}: {text}" for slot, text in self._legend.items()],
        }

    def _set(self, parameter: str, value: str, slot: str, meaning: str) -> str:
        self.parameters[parameter] = value
        self._legend.setdefault(slot, meaning)
        return slot

    def _ordered(self, burst: Burst) -> list[Pulse]:
        return sorted(burst.pulses, key=lambda pulse: self._channel[pulse.nucleus])

    def _degrees(self, pulse: Pulse) -> float:
        return console_deg(pulse.phase_deg, self._profile.phase_sense(pulse.nucleus))

    def _level(self, pulse: Pulse, purpose: str = "power") -> str:
        channel = self._channel[pulse.nucleus]
        watts = _watts(self._profile.watts(pulse.nucleus, pulse.nutation_hz))
        slot = self._slots.take("pl", (channel, watts), usual(purpose, channel))
        meaning = f"{pulse.nucleus} {purpose}, {watts} W"
        return self._set(f"PLW {slot}", watts, f"pl{slot}", meaning)

    def _length(self, pulse: Pulse) -> str:
        micros, channel = number(pulse.duration_s * 1e6, 4), self._channel[pulse.nucleus]
        if pulse.shape:
            slot, meaning = self._slots.take("p", micros), "shaped pulse"
        else:
            angle = 360 * pulse.nutation_hz * pulse.duration_s
            wishes = (usual(str(k), channel) for k in (90, 180) if abs(angle - k) < 1)
            slot = self._slots.take("p", (channel, micros), next(wishes, None))
            meaning = f"{pulse.nucleus} {number(angle, 1)} degree pulse"
        return self._set(f"P {slot}", micros, f"p{slot}", f"{meaning}, {micros} us")

    def _shape(self, pulse: Pulse) -> str:
        assert pulse.shape
        name = self._waves.name(pulse.shape, self._profile.phase_sense(pulse.nucleus))
        watts = _watts(self._profile.watts(pulse.nucleus, pulse.nutation_hz))
        slot = self._slots.take("sp", (pulse.nucleus, name, watts))
        self.parameters[f"SPNAM {slot}"] = name
        self._set(f"SPW {slot}", watts, f"sp{slot}", f"{pulse.nucleus} shape {name}, {watts} W")
        self.parameters |= {f"SPOFFS {slot}": "0", f"SPOAL {slot}": "0.5"}
        return f"sp{slot}"

    def _aliases(self, nuclei: tuple[str, ...]) -> list[str]:
        """For a block, which starts with every channel at its calibrated power."""
        aliases = []
        for nucleus in nuclei:
            calibration, channel = self._profile.channels[nucleus], self._channel[nucleus]
            length_s = self._profile.limits.on_grid(calibration.pulse90_us * 1e-6)
            pulse = Pulse(nucleus, length_s, calibration.nutation_hz)
            self._power[channel] = self._level(pulse)
            f, p90, pl = alias_names(nucleus)
            aliases += [f"#define {f} f{channel}", f"#define {pl} {self._power[channel]}"]
            # A macro would not be replaced inside a relation's quotes.
            aliases += [f"define pulse {p90}", f'"{p90}={self._length(pulse)}"']
        return aliases

    def _decouple(self) -> list[str]:
        """The power switches. Decoupling itself starts with the first delay after the recycle."""
        switches = []
        for each in self._sequence.decoupling:
            k = self._channel[each.nucleus]
            pulse = Pulse(each.nucleus, 0.25 / each.nutation_hz, each.nutation_hz)
            switches.append(f"{self._level(pulse, 'decoupling')}:f{k}")
            micros = number(pulse.duration_s * 1e6, 6)
            self._set(f"CPDPRG {k}", each.scheme, f"cpd{k}", f"{each.nucleus} {each.scheme}")
            self._set(f"PCPD {k}", micros, f"pcpd{k}", f"90 degree decoupling pulse, {micros} us")
            self._pending.append(f"cpd{k}:f{k}")
        return switches

    def _add(self, label: str, steps: Steps) -> None:
        first = len(self._lines)
        unblanked = False
        for step, following in zip_longest(steps, steps[1:]):
            before = self._lines[-1] if len(self._lines) > first else None
            if isinstance(step, Burst):
                self._burst(step, before)
            elif isinstance(step, Gradient):
                if not (before and before.is_delay and isinstance(following, Delay)):
                    raise CheckError(f"{self._where} needs a delay on each side of a gradient.")
                before.words += [] if unblanked else ["UNBLKGRAD"]
                self._gradient(step)
                unblanked = True
            elif unblanked and not isinstance(following, Gradient):
                self._recover(step.duration_s)
                unblanked = False
            else:
                self._delay(step.duration_s)
        if steps:
            self._lines[first].label = label

    def _lead_into_block(self, steps: Steps, calibrated: dict[int, str]) -> None:
        """A block starts at the calibrated powers, and may leave any."""
        self._add("prepare", steps or (Delay(self._profile.limits.gap_s),))
        if steps:
            last = self._lines[-1]
            if last.label or not last.is_delay:
                raise CheckError(f"{self._where} needs a delay between its input and its block.")
            last.label = "beforeblock"
            last.words += [f"{pl}:f{k}" for k, pl in calibrated.items() if self._power.get(k) != pl]
        self._power.clear()

    def _delay(self, duration_s: float, *switches: str) -> None:
        self._lines.append(_Line([_literal(duration_s), *self._pending, *switches], True))
        self._pending = []

    def _recover(self, duration_s: float) -> None:
        """Blanking frees the lock too, so it comes at the end of a gradient's recovery."""
        gap_s = self._profile.limits.gap_s
        if duration_s >= 2 * gap_s:
            self._delay(duration_s - gap_s)
            duration_s = gap_s
        self._delay(duration_s, "BLKGRAD")

    def _gradient(self, gradient: Gradient) -> None:
        assert self._profile.gradient
        micros, shape = number(gradient.duration_s * 1e6, 4), _GRADIENT_SHAPES[gradient.fill]
        percent = number(100 * gradient.gauss_per_cm / self._profile.gradient.gauss_per_cm, 6)
        length = self._slots.take("p", ("gradient", micros), 16)
        self._set(f"P {length}", micros, f"p{length}", f"gradient pulse, {micros} us")
        slot = self._slots.take("gp", (shape, percent))
        self._set(f"GPZ {slot}", percent, f"gpz{slot}", f"{percent}%, {shape}")
        self.parameters |= {f"GPNAM {slot}": shape, f"GPX {slot}": "0", f"GPY {slot}": "0"}
        note = f"z gradient, {number(gradient.gauss_per_cm, 2)} G/cm"
        self._lines.append(_Line([f"p{length}:gp{slot}"], False, note))
        self.includes.add("Grad")

    def _burst(self, burst: Burst, before: _Line | None) -> None:
        groups, notes, switches, steps = [], [], [], []
        for pulse in self._ordered(burst):
            channel, length = self._channel[pulse.nucleus], self._length(pulse)
            if pulse.shape:
                length += f":{self._shape(pulse)}"
                self._power.pop(channel, None)
            elif self._power.get(channel) != (level := self._level(pulse)):
                switches.append(f"{level}:f{channel}")
                self._power[channel] = level
            degrees = self._degrees(pulse)
            if (phase := self._phases.constants.get(degrees)) is None:
                phase = self._phases.lists[channel]
                steps.append(f"ipp{phase}")
            groups.append(f"({length} ph{phase}):f{channel}")
            angle = (
                "shape" if pulse.shape else number(360 * pulse.nutation_hz * pulse.duration_s, 1)
            )
            notes.append(f"{pulse.nucleus} {angle}, phase {number(degrees, 2)}")
        if before and before.is_delay:
            before.words += switches
        elif switches or self._pending:
            raise CheckError(f"{self._where} has no delay before a pulse for its switching.")
        words = groups if len(groups) == 1 else ["(center", *groups, ")"]
        self._lines.append(_Line(words, False, " + ".join(notes)))
        self._pending = steps
