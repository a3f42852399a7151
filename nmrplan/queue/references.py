"""The references of a nucleus: experiments on the thermal state, which calibrate the fit."""

import math
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from itertools import combinations
from typing import Literal

import numpy as np

from nmrplan.inputs.profile import Profile
from nmrplan.pulses.evolve import propagator
from nmrplan.pulses.sequence import Burst, Delay, Pulse, Step, Steps
from nmrplan.spins.dynamics import Reals, thermal_state, z_signs
from nmrplan.spins.gates import Gate, Gates, Row
from nmrplan.spins.system import SpinSystem


@dataclass(frozen=True)
class Turn:
    """One rectangular pulse on each of some nuclei, at the calibrated power."""

    nuclei: tuple[str, ...]
    axis: str
    """`rx` or `ry`."""
    angle_deg: float


Train = tuple[Turn | float, ...]
"""A number is a delay in seconds."""


def train_gates(train: Train, system: SpinSystem) -> Gates:
    gates: list[Gate] = []
    for part in train:
        if isinstance(part, Turn):
            angle = None if part.angle_deg == 90 else float(part.angle_deg)
            spins = [spin for nucleus in part.nuclei for spin in system.spins_of(nucleus)]
            gates += [Gate(part.axis, (spin,), angle) for spin in sorted(spins)]
        else:
            gates.append(Gate("delay", (), part))
    return tuple(gates)


def train_steps(train: Train, profile: Profile) -> Steps:
    limits = profile.limits
    steps: list[Step] = []
    for part in train:
        if not isinstance(part, Turn):
            steps.append(Delay(limits.on_grid(part)))
            continue
        pulses = (
            Pulse(
                nucleus,
                limits.on_grid(part.angle_deg / 90 * profile.channels[nucleus].pulse90_us * 1e-6),
                profile.channels[nucleus].nutation_hz,
                90.0 * (part.axis == "ry"),
            )
            for nucleus in part.nuclei
        )
        steps += [Delay(limits.gap_s), Burst(tuple(pulses)), Delay(limits.gap_s)]
    return tuple(steps)


# Inhomogeneity is not refocused, so the delays stay short.
_LONGEST_DELAY_S = 0.06
# A change of less than this part of a plain reference's signal would be lost in a lab's faults.
_LEAST_CHANGE = 0.05


def _candidates(nuclei: tuple[str, ...], longest_s: float, count: int) -> list[Train]:
    random, trains = np.random.default_rng(0), []
    for number in range(count):
        train: list[Turn | float] = [Turn(nuclei, "rx", 90)]
        for _ in range(1 + number % 2):
            delay_s = round(max(longest_s * random.uniform(0.05, 1), 2e-4), 5)
            axis, angle_deg = ("rx", "ry")[random.integers(2)], (45, 90)[random.integers(2)]
            train += [delay_s, Turn(nuclei, axis, angle_deg)]
        trains.append(tuple(train))
    return trains


def _changes(
    system: SpinSystem, profile: Profile, nucleus: str, train: Train, pairs: list[tuple[int, int]]
) -> Reals:
    """For each pair, in weak coupling, against the signal of a plain reference."""
    size, signs, thermal = len(system), z_signs(len(system)), thermal_state(system)
    couplings_hz = np.array(system.couplings_hz)
    levels_hz = np.array([spin.precession_hz for spin in system.spins]) @ signs / 2
    levels_hz += np.sum(signs * (couplings_hz @ signs), axis=0) / 8
    flipped_hz = [levels_hz - couplings_hz[a, b] * signs[a] * signs[b] / 2 for a, b in pairs]
    states = np.array([thermal] * (1 + len(pairs)))
    for part in train:
        if isinstance(part, Turn):
            unitary = propagator(system, train_steps((part,), profile))
            states = unitary @ states @ unitary.conj().T
        else:
            turns = np.exp(-2j * np.pi * np.array([levels_hz, *flipped_hz]) * part)
            states = turns[:, :, None] * states * turns.conj()[:, None, :]
    squares, bits, spins = (
        np.zeros(len(pairs)),
        1 << np.arange(size)[::-1],
        system.spins_of(nucleus),
    )
    for spin in spins:
        up = np.flatnonzero(signs[spin] > 0)
        lines = states[0, up ^ bits[spin], up]
        for k, (a, b) in enumerate(pairs):
            # With the other sign, a line's place is taken by the one whose partner is inverted.
            same = up ^ (bits[a + b - spin] if spin in (a, b) else 0)
            squares[k] += np.sum(np.abs(states[k + 1, same ^ bits[spin], same] - lines) ** 2)
    plain = (np.diag(thermal).real @ signs[spins[0]] / len(thermal)) ** 2 * len(thermal) / 2
    return np.asarray(np.sqrt(squares / (plain * len(spins))))


def sign_sequences(
    system: SpinSystem, profile: Profile, nucleus: str, resolution_hz: float, count: int
) -> list[Train]:
    """The best `count` together. None where no relative sign can show in this nucleus's lines."""
    sizes_hz = {
        (a, b): size
        for a, b in combinations(range(len(system)), 2)
        if (size := abs(system.couplings_hz[a][b])) >= resolution_hz / 2
    }
    if len(sizes_hz) < 2:
        return []
    longest_s = min(0.7 / sorted(sizes_hz.values())[-2], _LONGEST_DELAY_S)
    trains = _candidates(system.nuclei, longest_s, 64 if len(system) < 6 else 16)
    changes = np.array([_changes(system, profile, nucleus, t, list(sizes_hz)) for t in trains])
    if changes.max() < _LEAST_CHANGE:
        return []
    chosen: list[int] = []
    for _ in range(count):
        squares = changes**2 + np.sum(changes[chosen] ** 2, axis=0)
        # The sum of inverses is ruled by the sign that shows least.
        costs = np.sum(1 / (squares + _LEAST_CHANGE**2), axis=1).round(6)
        costs[chosen] = np.inf
        chosen.append(int(np.argmin(costs)))
    return [trains[k] for k in chosen]


DEFAULT_REFERENCES = ("rf", "signs", "drift")
# An error of 3% then turns the signal by 22°, well clear of drift, and 20% is still unambiguous.
_NUTATION_DEG = 720
# Of T1. Either delay alone would do if the molecule file's T1 were right.
_RECOVERY_DELAYS = (0.25, 1.0)
_SHORTEST_RECOVERY_S = 0.25


@dataclass(frozen=True)
class Reference:
    purpose: str
    """For the operator."""
    gates: Gates
    steps: Steps | None = None
    """Hard pulses that are meant to feel the probe's faults, so they are played as they stand and
    held to no fidelity. None for gates that are compiled like a readout's."""


@dataclass(frozen=True)
class References:
    opening: tuple[Reference, ...]
    closing: tuple[Reference, ...]
    repeated: Reference
    """For a request that asks for one after every so many readouts."""


Kind = Literal["plain", "rf", "signs", "t1"]


def reference_kind(gates: Iterable[Row]) -> Kind:
    """What a stored reference is for. A plain one is a single 90° pulse."""
    rows = list(gates)
    if delays_s := [float(row[1]) for row in rows if row[0] == "delay"]:
        return "t1" if max(delays_s) >= _SHORTEST_RECOVERY_S else "signs"
    return "plain" if len({row[0] for row in rows}) == 1 else "rf"


def _nutation(nucleus: str, profile: Profile) -> Train:
    """The signal is the mean of exp(-iθ) over the sample, for the angle θ of the long rotation."""
    channel = profile.channels[nucleus]
    fitting = (deg for deg in (360, 180) if deg / 90 * channel.pulse90_us <= channel.max_pulse_us)
    piece_deg = next(fitting, 90)
    turn = Turn((nucleus,), "rx", piece_deg)
    return (*[turn] * (_NUTATION_DEG // piece_deg), Turn((nucleus,), "ry", 90))


def _longest_delay_s(system: SpinSystem, profile: Profile, acquisition_s: float) -> float:
    """Decoupling stays on through a delay, and must leave room within its energy limit."""
    longest_s = math.inf
    for nucleus in system.decouple:
        channel = profile.channels[nucleus]
        if channel.decoupling:
            watts = profile.watts(nucleus, 0.25e6 / channel.decoupling.pulse90_us)
            longest_s = min(longest_s, 0.9 * channel.max_energy_j / watts - acquisition_s, 3.0)
    return longest_s


def _recoveries(system: SpinSystem, nucleus: str, longest_s: float) -> list[Train]:
    """Recovery from a composite inversion. Under decoupling, one without it shows the NOE."""
    times_s = [system.spins[spin].t1_s for spin in system.spins_of(nucleus)]
    t1_s = math.sqrt(min(times_s) * max(times_s))
    if longest_s < _SHORTEST_RECOVERY_S:
        return []
    delays_s = sorted(
        {
            round(max(min(k * t1_s, longest_s, 600), _SHORTEST_RECOVERY_S), 2)
            for k in _RECOVERY_DELAYS
        }
    )
    x90, y90 = Turn((nucleus,), "rx", 90), Turn((nucleus,), "ry", 90)
    trains: list[Train] = [(x90, y90, y90, x90, delay_s, x90) for delay_s in delays_s]
    return trains + [(delays_s[-1], x90)] * bool(system.decouple)


def references(
    system: SpinSystem,
    profile: Profile,
    nucleus: str,
    *,
    resolution_hz: float,
    acquisition_s: float,
    wanted: Collection[str] | None = None,
    calibration: bool = False,
) -> References:
    """Two 90° pulses always, and those of `wanted`: any of rf, signs, t1 and drift.

    A calibration starts from values too rough to design a shape, so all its pulses are hard.
    """
    if wanted is None:
        wanted = (*DEFAULT_REFERENCES, "t1") if calibration else DEFAULT_REFERENCES

    def hard(purpose: str, train: Train) -> Reference:
        return Reference(purpose, train_gates(train, system), train_steps(train, profile))

    def plain(purpose: str, axis: str) -> Reference:
        if calibration:
            return hard(purpose, (Turn((nucleus,), axis, 90),))
        return Reference(purpose, tuple(Gate(axis, (spin,)) for spin in system.spins_of(nucleus)))

    opening = [plain("lines, phase and scale", "rx"), plain("phase sense", "ry")]
    if "rf" in wanted:
        opening.append(hard("RF field", _nutation(nucleus, profile)))
    if "signs" in wanted:
        trains = sign_sequences(system, profile, nucleus, resolution_hz, 3 if calibration else 1)
        opening += [hard("signs of the couplings", train) for train in trains]
    if "t1" in wanted:
        longest_s = _longest_delay_s(system, profile, acquisition_s)
        opening += [hard("T1", train) for train in _recoveries(system, nucleus, longest_s)]
    drift = plain("drift", "rx")
    return References(tuple(opening), (drift,) * ("drift" in wanted), drift)
