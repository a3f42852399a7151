"""Delays on single qubits, which may overlap, as waits of the whole molecule."""

from collections.abc import Iterable

from nmrplan.inputs.qasm.modifiers import check_length
from nmrplan.spins.gates import Gate, Gates

_LONGEST_S = 600


class Timeline:
    """Gates take no time, and each is played as soon as its qubits are free."""

    def __init__(self, spins: int) -> None:
        self._free_s = [0.0] * spins
        self._timed: list[tuple[float, Gate]] = []

    def wait(self, spins: Iterable[int], duration_s: float = 0.0) -> float:
        """Returns the time at which the wait ends."""
        spins = list(spins) or range(len(self._free_s))
        end_s = round(max(self._free_s[spin] for spin in spins) + duration_s, 12)
        if duration_s < 0 or end_s > _LONGEST_S:
            raise ValueError(f"delays must be positive, and add up to at most {_LONGEST_S} s")
        for spin in spins:
            self._free_s[spin] = end_s
        return end_s

    def add(self, gate: Gate, spins: Iterable[int]) -> None:
        self._timed.append((self.wait(spins), gate))
        check_length(len(self._timed))

    def gates(self) -> Gates:
        """A delay is the identity in OpenQASM, so it becomes `idle`."""
        gates, now_s = [], 0.0
        ordered = sorted(self._timed, key=lambda timed: timed[0])
        for time_s, gate in [*ordered, (max(self._free_s), None)]:
            if time_s > now_s:
                gates.append(Gate("idle", (), round(time_s - now_s, 12)))
            gates += [] if gate is None else [gate]
            now_s = time_s
        return tuple(gates)
