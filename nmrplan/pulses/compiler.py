"""From goals to timelines: the lab's own pulse, else hard pulses, else designed shapes."""

from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from dataclasses import replace

import numpy as np

from nmrplan.errors import InputError
from nmrplan.inputs.job import Job
from nmrplan.progress import Progress
from nmrplan.pulses.evolve import propagator
from nmrplan.pulses.hard import between_gaps, hard_layer
from nmrplan.pulses.layers import Circuit, Goal, Layer, Wait, lower
from nmrplan.pulses.sequence import Burst, Delay, Pulse, Steps, duration_s
from nmrplan.pulses.shaped.executor import fill
from nmrplan.pulses.shaped.problems import MAX_WHOLE_SPINS, Bench, LayerOrder, TrainOrder
from nmrplan.spins.dynamics import Matrix, gate_fidelity

# Hard pulses stay where a whole readout reaches these, at nominal power and over the RF spread.
HARD_FIDELITY, HARD_SPREAD_FIDELITY = 0.995, 0.99
# Each 180° pulse of an echo feels the spread. Shapes, which take time, step in only below this.
_HARD_ECHO_SPREAD_FIDELITY = 0.9
# One layer of many must do better, since their errors add up.
_HARD_LAYER_FIDELITY = 0.9997
_TRAIN_FIDELITY = 0.992


def _fidelity(job: Job, wanted: Matrix, steps: Steps, rf_scale: float = 1.0) -> float:
    return gate_fidelity(wanted, propagator(job.system, steps, rf_scale))


def _join(job: Job, circuit: Circuit, play: Callable[[Layer], Steps], trim_s: float = 0.0) -> Steps:
    limits = job.profile.limits
    steps: Steps = ()
    for part in circuit:
        if isinstance(part, Wait):
            steps += (Delay(limits.on_grid(part.duration_s - trim_s)),)
        else:
            steps += play(part)
    return steps


def _all_hard(job: Job, goal: Goal, circuit: Circuit) -> Steps | None:
    """The circuit in hard pulses alone, if they are good enough."""
    layers = {
        part: hard_layer(part, job.system, job.profile)
        for part in circuit
        if isinstance(part, Layer)
    }
    hard = {layer: steps for layer, steps in layers.items() if steps is not None}
    if len(hard) < len(layers):
        return None
    wanted, limits = goal.unitary(), job.profile.limits
    # The coupling goes on acting through the gaps and much of each pulse, so the waits give way.
    waits_s = [part.duration_s for part in circuit if isinstance(part, Wait)]
    room_s = min(waits_s, default=0.0) - limits.min_delay_us * 1e-6
    most_s = max(0.0, min(room_s, 2 * max(map(duration_s, hard.values()), default=0.0)))
    trials = [
        _join(job, circuit, hard.__getitem__, t) for t in np.unique(np.linspace(0, most_s, 25))
    ]
    best = max(trials, key=lambda steps: round(_fidelity(job, wanted, steps), 9))
    if _fidelity(job, wanted, best) < max(HARD_FIDELITY, job.request.verification.min_fidelity):
        return None
    spread = limits.rf_spread_percent / 100
    worst = min(_fidelity(job, wanted, best, scale) for scale in (1 - spread, 1 + spread))
    if not waits_s and not any(goal.frame_deg):
        return best if worst >= HARD_SPREAD_FIDELITY else None
    return best if worst >= _HARD_ECHO_SPREAD_FIDELITY or not job.system.like_pairs() else None


def _own_pulse(job: Job, goal: Goal) -> Steps | None:
    """The lab's calibrated pulse for these gates, in whatever order commuting ones are listed."""
    unframed = replace(goal, frame_deg=(0.0,) * len(job.system))
    for own in job.own_pulses:
        if (
            gate_fidelity(replace(unframed, gates=own.gates).unitary(), unframed.unitary())
            > 1 - 1e-9
        ):
            pulses = (
                Pulse(n, own.duration_s, hz, 0.0, shape) for n, (hz, shape) in own.shapes.items()
            )
            return between_gaps(Burst(tuple(pulses)), job.profile.limits.gap_s)
    return None


def _supercycled(job: Job, goal: Goal, steps: Steps) -> Steps:
    """Turn pulses by 180° wherever that helps: inversions stay so, but errors change sign."""
    wanted = goal.unitary()
    best = _fidelity(job, wanted, steps)
    places = [
        (i, k) for i, s in enumerate(steps) if isinstance(s, Burst) for k in range(len(s.pulses))
    ]
    for index, channel in 2 * places:
        burst = steps[index]
        assert isinstance(burst, Burst)
        pulses = list(burst.pulses)
        pulses[channel] = replace(
            pulses[channel], phase_deg=(pulses[channel].phase_deg + 180) % 360
        )
        trial = (*steps[:index], Burst(tuple(pulses)), *steps[index + 1 :])
        if (found := _fidelity(job, wanted, trial)) > best + 1e-7:
            steps, best = trial, found
    return steps


def _shaped(
    job: Job, circuits: Mapping[Goal, Circuit], executor: Executor | None, progress: Progress
) -> dict[Goal, Steps]:
    """Design each distinct layer once, join them, and adjust the trains that fall short."""
    system, channels = job.system, job.profile.channels
    strongest_hz = [
        min(channels[n].nutation_hz, channels[n].max_nutation_hz) for n in system.nuclei
    ]
    bench = Bench(system, tuple(strongest_hz), job.profile.limits, job.resolution_hz)
    played: dict[Layer, Steps] = {}
    layers = [part for circuit in circuits.values() for part in circuit if isinstance(part, Layer)]
    for layer in dict.fromkeys(layers) if system.like_pairs() else ():
        steps = hard_layer(layer, system, job.profile)
        alone = not (layer.after_wait or layer.before_wait)  # then `_all_hard` has turned it down
        if steps and not alone and _fidelity(job, layer.unitary(), steps) >= _HARD_LAYER_FIDELITY:
            played[layer] = steps
    orders = {layer: LayerOrder(bench, layer) for layer in layers if layer not in played}
    needed_ms = 500 * system.selective_s(job.resolution_hz)  # half the usual length may still do
    if orders and needed_ms > job.profile.limits.max_shape_ms:
        raise InputError(
            f"{job.source}: spectrometer: the closest like spins need shaped pulses of at least "
            f"{needed_ms:.3g} ms, over limits.max_shape_ms = {job.profile.limits.max_shape_ms:g}. "
            "Raise that limit if the probe allows it, or use the lab's own pulses."
        )
    shapes = fill(orders.values(), executor, progress)
    played |= {layer: shapes[order] for layer, order in orders.items()}
    joined = {goal: _join(job, circuit, played.__getitem__) for goal, circuit in circuits.items()}

    wanted = max(_TRAIN_FIDELITY, job.request.verification.min_fidelity)
    short = {
        goal: steps
        for goal, steps in joined.items()
        if len(circuits[goal]) > 1
        and any(part in orders for part in circuits[goal])
        and _fidelity(job, goal.unitary(), steps) < wanted
    }
    if len(system) > MAX_WHOLE_SPINS:
        return joined | {goal: _supercycled(job, goal, steps) for goal, steps in short.items()}
    trains = {goal: TrainOrder(bench, goal, steps) for goal, steps in short.items()}
    adjusted = fill(trains.values(), executor, progress)
    return joined | {goal: adjusted[order] for goal, order in trains.items()}


def compile_goals(
    job: Job, goals: list[Goal], executor: Executor | None, progress: Progress
) -> dict[Goal, Steps]:
    """A timeline for each goal: the best that was found, which the caller holds to a floor."""
    own = {goal: _own_pulse(job, goal) for goal in goals}
    # The lab's pulse knows nothing of a frame phase, which is therefore undone before it.
    ours = {goal: goal if pulse is None else replace(goal, gates=()) for goal, pulse in own.items()}
    circuits = {goal: lower(goal, job.system, job.resolution_hz) for goal in ours.values()}
    hard = {goal: _all_hard(job, goal, circuit) for goal, circuit in circuits.items()}
    steps = {goal: found for goal, found in hard.items() if found is not None}
    steps |= _shaped(job, {g: c for g, c in circuits.items() if g not in steps}, executor, progress)
    return {goal: steps[part] + (own[goal] or ()) for goal, part in ours.items()}
