"""Designs from keywords, and their check against dense matrices."""

from itertools import product

import numpy as np

from nmrplan.designer import choose
from nmrplan.progress import Progress
from tests import dense
from tests.support import make_job

SAMPLES = [
    ("alanine", "resolution_hz = 2"),
    ("alanine", "resolution_hz = 20", "max_gate_t2_fraction = 0.01"),
    ("trichloroethylene", 'observe = ["C2"]', "resolution_hz = 9"),
    ("trichloroethylene", "resolution_hz = 900"),
    ("crotonic-acid-4", "resolution_hz = 2"),
    ("glycine",),
    ("bromotrifluorobenzene-oriented", "resolution_hz = 23"),
]


def strings(size):
    return ["".join(letters) for letters in product("IXYZ", repeat=size)][1:]


def check_against_matrices(design):
    """Every claim of `measures` holds with its sign, and together they hold every target."""
    read = set()
    for readout in design.readouts:
        rows = [(gate.name, *map(str, gate.spins)) for gate in readout.gates]
        gates = dense.unitary(rows, [str(spin) for spin in range(len(design.labels))])
        for detected, target in readout.measures.items():
            wanted = int(target[0] + "1") * dense.pauli(target[1:])
            assert np.allclose(gates.conj().T @ dense.pauli(detected) @ gates, wanted)
            read.add(target[1:])
    assert read == set(design.targets)


def job_for(molecule, *tomography, more="", **options):
    return make_job(molecule, more="\n".join(["[tomography]", *tomography, more]), **options)


def design_for(molecule, *tomography, **options):
    return choose(job_for(molecule, *tomography, **options), Progress())
