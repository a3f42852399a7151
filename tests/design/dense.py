"""Matrices built from the stated conventions alone, to check the bit-packed code against."""

from functools import reduce
from itertools import product

import numpy as np

from nmrplan.design import choose_readouts
from nmrplan.progress import Progress
from tests.support import make_job

LETTERS = {
    "I": np.eye(2),
    "X": np.array([[0, 1], [1, 0]]),
    "Y": np.array([[0, -1j], [1j, 0]]),
    "Z": np.diag([1, -1]),
}


def matrix(text):
    return reduce(np.kron, (LETTERS[letter] for letter in text))


def strings(size):
    return ["".join(letters) for letters in product("IXYZ", repeat=size)][1:]


def unitary(gates, size):
    result = identity = np.eye(2**size)
    for gate in gates:

        def on(letter, spins=gate.spins):
            return matrix([letter if k in spins else "I" for k in range(size)])

        if gate.name == "swap":
            step = (identity + on("X") + on("Y") + on("Z")) / 2
        else:
            sign = -1 if gate.name[0] == "-" else 1
            step = (identity - 1j * sign * on(gate.name[-1].upper())) / np.sqrt(2)
        result = step @ result
    return result


def check_against_matrices(design):
    """Every claim of `measures` holds with its sign, and together they hold every target."""
    read = set()
    for readout in design.readouts:
        gates = unitary(readout.gates, len(design.labels))
        for detected, target in readout.measures.items():
            wanted = int(target[0] + "1") * matrix(target[1:])
            assert np.allclose(gates.conj().T @ matrix(detected) @ gates, wanted)
            read.add(target[1:])
    assert read == set(design.targets)


def job_for(molecule, *tomography, more="", **options):
    return make_job(molecule, more="\n".join(["[tomography]", *tomography, more]), **options)


def design_for(molecule, *tomography, **options):
    return choose_readouts(job_for(molecule, *tomography, **options), Progress())
