"""From circuits to readouts: gates, signs, and the check that nothing is missed."""

from collections.abc import Iterable, Sequence

from nmrplan.design.circuit import Circuit, gates_of
from nmrplan.design.problem import Problem
from nmrplan.design.result import Readout
from nmrplan.errors import CheckError
from nmrplan.spins.gates import Gates
from nmrplan.spins.pauli import conjugate, pauli_text


def checked_readouts(
    problem: Problem, experiments: Iterable[tuple[int, Gates]]
) -> tuple[Readout, ...]:
    """The readouts of (detector, gates) pairs, worked out from the gates alone.

    Raises CheckError unless they measure every target.
    """
    size = problem.size
    names = {code: pauli_text(code, size) for code in problem.targets.codes.tolist()}
    terms: dict[int, str] = {}
    missing, readouts = set(names), []
    for index, gates in sorted(experiments, key=lambda e: (e[0], len(e[1]), e[1])):
        detector, measures = problem.detectors[index], {}
        codes, signs = conjugate(detector.terms, gates)
        for term, code, sign in zip(
            detector.terms.tolist(), codes.tolist(), signs.tolist(), strict=True
        ):
            if code in names:
                text = terms.get(term) or terms.setdefault(term, pauli_text(term, size))
                measures[text] = ("+" if sign > 0 else "-") + names[code]
                missing.discard(code)
        cost_s = problem.costs.cost(detector.nucleus, gates)
        readouts.append(Readout(detector.nucleus, detector.observed, gates, measures, cost_s))
    if missing:
        raise CheckError(
            f"The readouts miss {len(missing)} of {len(names)} Paulis, such as "
            f"{names[min(missing)]}. Nothing was written. Please report this with the request."
        )
    return tuple(readouts)


def experiments_of(circuits: Sequence[Circuit]) -> list[tuple[int, Gates]]:
    return [(circuit.detector, gates_of(circuit.steps, circuit.axes)) for circuit in circuits]
