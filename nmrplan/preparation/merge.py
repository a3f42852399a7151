"""Runs of gates on one pair of spins, each replaced by its shortest form."""

from collections.abc import Iterable
from dataclasses import replace

from nmrplan.preparation.synthesis import one_spin, two_spins
from nmrplan.spins.dynamics import Matrix, gates_unitary
from nmrplan.spins.gates import Gate, Gates

Run = tuple[tuple[int, ...], list[Gate]]
"""Spins, and gates in time order that act on no others."""


def unitary_on(gates: Iterable[Gate], spins: tuple[int, ...]) -> Matrix:
    local = (replace(gate, spins=tuple(map(spins.index, gate.spins))) for gate in gates)
    return gates_unitary(local, len(spins))


def runs(gates: Iterable[Gate]) -> list[Run]:
    """The same circuit, with each gate moved back past those on other spins to join a run.

    A run on a pair starts and ends with a gate on both, so the rotations round it stay as written.
    """
    found: list[Run] = []
    latest: dict[int, int] = {}
    waiting: list[Gate] = []
    for gate in gates:
        if len(gate.spins) == 1:
            waiting.append(gate)
            continue
        before = [g for g in waiting if g.spins[0] in gate.spins or not gate.spins]
        waiting = [g for g in waiting if gate.spins and g.spins[0] not in gate.spins]
        places = {latest.get(spin, -1) for spin in gate.spins}
        if len(gate.spins) == 2 and len(places) == 1 and (place := places.pop()) >= 0:
            found[place][1].extend([*before, gate])
            continue
        found += [(g.spins, [g]) for g in (*before, gate)]
        place = len(found) - 1 if len(gate.spins) == 2 else -1
        latest = latest | dict.fromkeys(gate.spins, place) if gate.spins else {}
    return found + [(g.spins, [g]) for g in waiting]


def _coupling(gates: Iterable[Gate]) -> tuple[float, int]:
    angles = [abs(gate.angle_deg) for gate in gates if gate.kind == "zz"]
    return round(sum(angles), 4), len(angles)


def _shortest(spins: tuple[int, ...], run: list[Gate]) -> Iterable[Gate]:
    if len(run) == 1:
        return run
    return min(run, two_spins(unitary_on(run, spins), *spins), key=_coupling)


def merge_pairs(gates: Gates) -> Gates:
    """Of rotations and `zz`. Where a run cancels, those round it meet, so this repeats."""
    while True:
        merged = tuple(gate for spins, run in runs(gates) for gate in _shortest(spins, run))
        if _coupling(merged)[1] >= _coupling(gates)[1]:
            return merged
        gates = merged


def merge_rotations(gates: Iterable[Gate]) -> Gates:
    """No more than three rotations of a spin between one other operation on it and the next."""
    merged: list[Gate] = []
    waiting: dict[int, list[Gate]] = {}

    def flush() -> None:
        for spin, run in sorted(waiting.items()):
            turns = one_spin(unitary_on(run, (spin,)), spin)
            merged.extend(turns if len(turns) < len(run) else run)
        waiting.clear()

    for gate in gates:
        if len(gate.spins) == 1:
            waiting.setdefault(gate.spins[0], []).append(gate)
        else:
            flush()
            merged.append(gate)
    flush()
    return tuple(merged)
