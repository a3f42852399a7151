"""Circuits played with rectangular pulses at the calibrated power."""

import math
from itertools import zip_longest

from nmrplan.inputs.profile import Profile
from nmrplan.pulses.layers import Layer, Rotation
from nmrplan.pulses.sequence import Burst, Delay, Pulse, Steps
from nmrplan.spins.system import SpinSystem


def between_gaps(burst: Burst, gap_s: float) -> Steps:
    return Delay(gap_s), burst, Delay(gap_s)


def _angles(rotation: Rotation) -> list[tuple[float, float]]:
    """Flip angles and phases in radians: one pulse, or one and then a 180° pulse."""
    w, x, y, z = rotation
    if z == 0:
        return [(2 * math.atan2(math.hypot(x, y), w), math.atan2(y, x))]
    last = math.atan2(y, x)
    flip = 2 * math.atan2(math.hypot(w, z), math.hypot(x, y))
    return [(flip, last + math.atan2(z, -w)), (math.pi, last)]


def hard_layer(layer: Layer, system: SpinSystem, profile: Profile) -> Steps | None:
    """The layer as hard pulses, or None if it turns like spins differently."""
    trains = []
    for nucleus in system.nuclei:
        rotation, *others = {layer.rotations[spin] for spin in system.spins_of(nucleus)}
        if others:
            return None
        nutation_hz = profile.channels[nucleus].nutation_hz
        pulses = [
            Pulse(
                nucleus,
                profile.limits.on_grid(flip / (2 * math.pi * nutation_hz)),
                nutation_hz,
                round(math.degrees(phase), 2) % 360,
            )
            for flip, phase in _angles(rotation)
        ]
        trains.append([pulse for pulse in pulses if pulse.duration_s > 0])
    bursts = (Burst(tuple(filter(None, pulses))) for pulses in zip_longest(*trains))
    return tuple(step for burst in bursts for step in between_gaps(burst, profile.limits.gap_s))
