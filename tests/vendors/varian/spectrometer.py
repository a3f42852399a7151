"""A sample in the stand-in's magnet: FIDs from the compiled sequences, with the console's times."""

import json

import numpy as np

import nmrplan
from tests.support import ROOT, make_job, request_text
from tests.vendors.varian import logs
from tests.vendors.varian.vnmrj import Operator, templates_for
from tests.vendors.varian.workspace import COLD

GAMMA = {"1H": 1.0, "13C": 0.25150, "19F": 0.94129, "31P": 0.40520}


def thermal(system):
    size = len(system.spins)
    return sum(GAMMA[s.nucleus] * logs.operator(size, Z=[k]) for k, s in enumerate(system.spins))


def spectrometer(job):
    """The stand-in's `signal`. Points from before the receiver opened hold only noise."""
    system, random = job.system, np.random.default_rng(0)
    energies, vectors = np.linalg.eigh(logs.free_hamiltonian(system))

    def signal(console, parameters):
        delays = logs.INOVA if parameters["console"] == "inova" else logs.VNMRS
        log = logs.run(console.user / "seqlib" / parameters["seqfil"], parameters, delays)
        played = logs.simulate(log, parameters, delays, job, console.user / "shapelib")
        if played.times[1] > 1e-9:
            console.preparation = played.unitaries[1]
        unitary = vectors.conj().T @ played.unitaries[2] @ played.unitaries[1]
        raising = sum(
            logs.operator(len(system), X=[k]) + 1j * logs.operator(len(system), Y=[k])
            for k, spin in enumerate(system.spins)
            if name_of(spin.nucleus) == parameters["tn"]
        )
        heights = (unitary @ thermal(system) @ unitary.conj().T) * (
            vectors.conj().T @ raising @ vectors
        ).T
        shut_s = played.shut_s or 0.0
        times = np.arange(int(parameters["np"]) // 2) / parameters["sw"]
        times += shut_s + 1e-6 * console.origin_us
        fid = np.zeros(len(times), complex)
        for a, b in np.argwhere(np.abs(heights) > 1e-4):
            fid += heights[a, b] * np.exp((1j * (energies[b] - energies[a]) - 2.0) * times)
        fid[times < shut_s + 2e-6] = 0
        return 1e4j * (parameters["nt"] * fid + random.normal(0, 1e-3, 2 * len(fid)).view(complex))

    return signal


def name_of(nucleus):
    return nucleus.lstrip("0123456789") + nucleus.rstrip("CFHP")


def sample_templates(job, cold=False):
    register, decoupled = (map(name_of, n) for n in (job.system.nuclei, job.system.decouple))
    templates = templates_for(*register, decoupled=list(decoupled))
    return {name: own | (COLD if cold and name == "C13" else {}) for name, own in templates.items()}


def calibrated_profile(folder):
    text = (ROOT / "spectrometer_profiles/varian-500.toml").read_text(encoding="utf-8")
    path = folder / "ours.toml"
    path.write_text(text.replace("calibrated = false", "calibrated = true"), encoding="utf-8")
    return path


def plan_queue(folder, molecule, gates, more=""):
    """The job and its queue, for a preparation of 90 degree gates."""
    more = f'preparation = [{{name = "p", gates = {json.dumps(gates)}}}]\n{more}'
    calibrated_profile(folder)
    (folder / "test.toml").write_text(request_text(molecule, "ours.toml", more))
    nmrplan.plan(folder / "test.toml", out=folder / "queue")
    return make_job(molecule, "varian-500", more), folder / "queue"


def acquire(job, queue, data, console, cold):
    """To the last FID, through a warning in the second experiment."""
    options = {"console": console, "compiler": True, "signal": spectrometer(job)}
    options |= {"probestyle": "cold"} if cold else {}
    operator = Operator(queue, sample_templates(job, cold), **options)
    assert operator.enter("run", queue, data), operator.errors
    while operator.running:
        if len(operator.acquired) == 2:
            operator.warn(102)
        assert operator.finish(), operator.errors
    return operator


def largest_error(job, gates, operator, data):
    """Of any reconstructed Pauli, against the state that the console's pulses really made."""
    result = nmrplan.reconstruct(operator.queue, data)
    # The fit makes up for a wrong time origin where it can, so see that it had no need to.
    assert all(abs(delay.value) < 2 for delay in result.calibration["delay_us"].values())
    state, size = result.states[0], len(job.system)
    unitary = operator.preparation
    assert logs.fidelity(logs.gates_unitary(gates, list(job.system.labels)), unitary) > 0.99
    wanted = unitary @ thermal(job.system) @ unitary.conj().T
    errors = []
    for letters, found in state.paulis.items():
        places = {p: [k for k, own in enumerate(letters) if own == p] for p in "XYZ"}
        value = np.trace(logs.operator(size, **places) @ wanted).real / 2**size
        errors.append(abs(found.value - value))
    return max(errors)
