"""The profile's hardware limits, held against one scan. A wrong program can burn a probe."""

from collections import defaultdict
from collections.abc import Iterator

from nmrplan.inputs.profile import Limits, Profile
from nmrplan.pulses.sequence import Burst, Delay, Pulse, Sequence, duration_s

# Room for the rounding of printed powers: 0.01 dB.
_POWER_ROUNDING = 1.001


def _off_grid(what: str, length_s: float, limits: Limits) -> Iterator[str]:
    if abs(length_s - limits.on_grid(length_s)) > 2e-11:
        yield (
            f"{what} of {length_s * 1e6:.4f} us is off the grid (limits.time_grid_ns = "
            f"{limits.time_grid_ns:g}); the nearest is {limits.on_grid(length_s) * 1e6:.4f} us"
        )


def _too_strong(what: str, nucleus: str, nutation_hz: float, profile: Profile) -> Iterator[str]:
    most_hz = profile.channels[nucleus].max_nutation_hz
    if nutation_hz > most_hz * _POWER_ROUNDING:
        key = "max_power_w" if profile.vendor == "bruker" else "max_power_db"
        yield (
            f"{what} needs {profile.watts(nucleus, nutation_hz):.4g} W, over the limit of "
            f"{profile.watts(nucleus, most_hz):.4g} W (channels.{nucleus}.{key})"
        )


def _pulse_violations(pulse: Pulse, profile: Profile) -> Iterator[str]:
    limits, nucleus, length_us = profile.limits, pulse.nucleus, pulse.duration_s * 1e6
    if pulse.shape is None:
        what, longest_us = f"a {nucleus} pulse", profile.channels[nucleus].max_pulse_us
        key, peak = f"channels.{nucleus}.max_pulse_us", 1.0
        yield from _off_grid(what, pulse.duration_s, limits)
    else:
        what, longest_us = f"a {nucleus} shape", limits.max_shape_ms * 1e3
        key, peak, points = (
            "limits.max_shape_ms",
            max(pulse.shape.amplitudes),
            len(pulse.shape.amplitudes),
        )
        yield from _off_grid(f"{what}'s step", pulse.duration_s / points, limits)
        if points > limits.max_shape_points:
            yield f"{what} has {points} points, over limits.max_shape_points"
        if length_us / points < limits.min_shape_step_us - 1e-6:
            yield (
                f"{what} has steps of {length_us / points:.4g} us, under "
                f"limits.min_shape_step_us = {limits.min_shape_step_us:g}"
            )
    if length_us > longest_us + 1e-6:
        yield f"{what} lasts {length_us:g} us, over the limit of {longest_us:g} us ({key})"
    yield from _too_strong(what, nucleus, pulse.nutation_hz * peak, profile)


def _pulse_energy_j(pulse: Pulse, profile: Profile) -> float:
    amplitudes = pulse.shape.amplitudes if pulse.shape else (1.0,)
    mean_square = sum(amplitude**2 for amplitude in amplitudes) / len(amplitudes)
    return profile.watts(pulse.nucleus, pulse.nutation_hz) * mean_square * pulse.duration_s


def violations(sequence: Sequence, profile: Profile, block_s: float = 0.0) -> list[str]:
    """Every limit that a scan breaks. A lab's block counts only as `block_s` more decoupling."""
    found: list[str] = []
    energies_j: dict[str, float] = defaultdict(float)
    limits, steps = profile.limits, sequence.preparation + sequence.readout
    for step in steps:
        if isinstance(step, Delay):
            found += _off_grid("a delay", step.duration_s, limits)
            if step.duration_s * 1e6 < limits.min_delay_us - 1e-6:
                found.append(
                    f"a delay of {step.duration_s * 1e6:.4g} us is under "
                    f"limits.min_delay_us = {limits.min_delay_us:g}"
                )
        for pulse in step.pulses if isinstance(step, Burst) else ():
            found += _pulse_violations(pulse, profile)
            energies_j[pulse.nucleus] += _pulse_energy_j(pulse, profile)
    on_s = block_s + duration_s(steps) + sequence.acquisition.time_s
    for decoupling in sequence.decoupling:
        nucleus = decoupling.nucleus
        found += _too_strong(f"{nucleus} decoupling", nucleus, decoupling.nutation_hz, profile)
        energies_j[nucleus] += profile.watts(nucleus, decoupling.nutation_hz) * on_s
    for nucleus, energy_j in energies_j.items():
        if energy_j > (most_j := profile.channels[nucleus].max_energy_j):
            found.append(
                f"{nucleus} takes {energy_j:.3g} J in one scan, over "
                f"channels.{nucleus}.max_energy_j = {most_j:g}"
            )
    return list(dict.fromkeys(found))
