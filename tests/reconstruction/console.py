"""A spectrometer that shares no code with the simulator or the reconstruction.

It takes from nmrplan only the manifest and the timelines that the vendor's reader finds. Spins
follow a Lindblad equation, stepped with dense matrix exponentials, and the files are packed here.
"""

import itertools
import json
import struct
from functools import cache, reduce

import numpy as np
from scipy.linalg import expm

from nmrplan.queue.manifest import load_manifest
from nmrplan.vendors import vendor

PAULI = {
    "I": np.eye(2),
    "X": np.array([[0, 1], [1, 0]]),
    "Y": np.array([[0, -1j], [1j, 0]]),
    "Z": np.diag([1, -1]),
}
GAMMA = {"1H": 1.0, "13C": 0.2514502, "19F": 0.94094011, "15N": -0.10136767, "29Si": -0.19867187}
# How a phase in each vendor's text turns a nucleus of positive γ.
TEXT_SENSE = {"bruker": 1, "varian": -1}
# A cold probe's carbon channel on a VNMRS, in microseconds.
COLD_PROBE = {"console": "vnmrs", "rof2": 350, "alfa": 10, "ddrtc": 365.2}


@cache
def pauli(text):
    return reduce(np.kron, [PAULI[letter] for letter in text])


def random_deviation(spins, seed):
    """Coefficients with no symmetry, and their matrix."""
    texts = ["".join(letters) for letters in itertools.product("IXYZ", repeat=spins)][1:]
    values = np.random.default_rng(seed).normal(0, 0.3, len(texts))
    matrix = sum(value * pauli.__wrapped__(text) for value, text in zip(values, texts, strict=True))
    return dict(zip(texts, values, strict=True)), matrix


def coefficients(folder, state=0):
    return json.loads((folder / "result.json").read_text())["states"][state]["paulis"]


def found_in(result, state=0):
    """The value and the error of each target."""
    if hasattr(found := result.states[state], "paulis"):
        return {
            text: (np.nan, np.nan) if one.value is None else (one.value, one.error)
            for text, one in found.paulis.items()
        }
    deviation = found.deviation
    rows = zip(deviation.paulis, deviation.values, deviation.errors, strict=True)
    return {text: (value, error) for text, value, error in rows}


def worst_miss(result, truth, state=0):
    """As a fraction of the largest coefficient. NaN if a target is not determined."""
    misses = [abs(value - truth[text]) for text, (value, _) in found_in(result, state).items()]
    return np.max(misses) / max(map(abs, truth.values()))


def write_bruker(folder, samples, *, exponent=0, kind="<i4", padded=True, **parameters):
    """`samples` are the true values: the file holds them divided by 2^exponent."""
    values = np.column_stack([samples.real, samples.imag]).ravel() / 2.0**exponent
    data = (np.rint(values) if "i" in kind else values).astype(kind).tobytes()
    table = {"TD": len(values), "NC": exponent, "DTYPA": 0 if "i" in kind else 2, "AQ_mod": 3}
    table |= {"BYTORDA": int(kind[0] == ">")} | parameters
    lines = [f"##${k}= {f'<{v}>' if isinstance(v, str) else v}\n" for k, v in table.items()]
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "fid").write_bytes(data + bytes(-len(data) % 1024 * padded))
    (folder / "acqus").write_text("".join(["##TITLE= Parameter file\n", *lines, "##END=\n"]))


def write_varian(folder, samples, *, exponent=0, kind=">f4", ctcount=None, **parameters):
    values = np.column_stack([samples.real, -samples.imag]).ravel() / 2.0**exponent
    data = (np.rint(values) if "i" in kind else values).astype(kind).tobytes()
    status, size = {">f4": 0xC9, ">i4": 0x45, ">i2": 0x41}[kind], int(kind[-1])
    header = struct.pack(">6i2hi", 1, 1, len(values), size, len(data), len(data) + 28, 0, status, 1)
    ctcount = parameters.get("ct", 1) if ctcount is None else ctcount
    block = struct.pack(">4hi4f", exponent, status, 1, 0, ctcount, 0, 0, 0, 0)
    entries = [
        f'{name} 2 2 8 0 0 2 1 0 1 64\n1 "{value}"\n0\n'
        if isinstance(value, str)
        else f"{name} 1 1 1e+09 -1e+09 0 2 1 0 1 64\n1 {value}\n0\n"
        for name, value in ({"np": len(values)} | parameters).items()
    ]
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "fid").write_bytes(header + block + data)
    (folder / "procpar").write_text("".join(entries))


class Console:
    """Its sample is unlike the molecule file, and its receivers have phases and gains of their own.

    The detected spins are off by `shift_hz`, up and down in turn, and their couplings by
    `coupling_hz`. `senses` turns a channel's phases round, and `delay_s` is a dead time that the
    parameters do not tell. It treats all nuclei alike, so that the sign of γ turns offsets, pulse
    phases and the signal round together.
    """

    def __init__(
        self,
        queue,
        *,
        shift_hz=0.5,
        carrier_hz=0.0,
        coupling_hz=0.1,
        widths_hz=(0.55, 0.8, 0.45, 0.7),
        senses=None,
        delay_s=0.0,
        sweep_factor=1.0016,
        undetected_hz=0.0,
        rf_factor=1.0,
        cold_probe=False,
        couplings_hz=None,
    ):
        self.manifest = manifest = load_manifest(queue)
        self.reader = vendor(manifest.vendor).read(queue, manifest.sample, manifest.inputs.profile)
        self.spins = spins = manifest.sample.system.spins
        self.delay_s, self.sweep_factor = delay_s, sweep_factor
        # The reader divides the profile's sense out of the text's phases, and that is undone here.
        self.senses = {
            n: manifest.inputs.profile.phase_sense(n)
            * (TEXT_SENSE[manifest.vendor] * np.sign(GAMMA[n]) * (senses or {}).get(n, 1))
            for n in {spin.nucleus for spin in spins}
        }
        self.timing = COLD_PROBE if cold_probe else {"alfa": 6.5}
        self.origin_s = 1e-6 * (350 + 10 - 365.2 if cold_probe else 6.5)
        self.rf_factor = rf_factor
        self.filter_points = 67.98 if manifest.vendor == "bruker" else 0.0
        detected = {experiment.nucleus for experiment in manifest.experiments}
        seen = [spin.nucleus in detected for spin in spins]
        self.offsets_hz = [
            spin.offset_hz + (carrier_hz + (-1) ** k * shift_hz if seen[k] else undetected_hz)
            for k, spin in enumerate(spins)
        ]
        self.free = 0j + sum(
            np.pi * np.sign(GAMMA[spins[k].nucleus]) * hz * self.on("Z", k)
            for k, hz in enumerate(self.offsets_hz)
        )
        for a, b in itertools.combinations(range(len(spins)), 2):
            hz = (couplings_hz or {}).get((a, b), manifest.sample.system.couplings_hz[a][b])
            hz += coupling_hz * bool(hz and (seen[a] or seen[b]))
            for letter in "XYZ" if spins[a].nucleus == spins[b].nucleus else "Z":
                self.free += np.pi / 2 * hz * self.on(letter, a) @ self.on(letter, b)
        self.widths_hz = widths_hz = widths_hz or [1 / (np.pi * spin.t2_s) for spin in spins]
        one = np.eye(len(self.free))
        self.liouvillian = -1j * (np.kron(self.free, one) - np.kron(one, self.free.T))
        for k, width_hz in zip(range(len(spins)), widths_hz, strict=False):
            z = self.on("Z", k)
            self.liouvillian += np.pi * width_hz / 2 * (np.kron(z, z) - np.kron(one, one))
        self.unitary, self.steppers = cache(self._unitary), cache(self._steppers)

    def on(self, letter, spin):
        return pauli("".join(letter if k == spin else "I" for k in range(len(self.spins))))

    def total(self, letter, nucleus):
        return sum(self.on(letter, k) for k, s in enumerate(self.spins) if s.nucleus == nucleus)

    def _unitary(self, step):
        if not hasattr(step, "pulses"):
            return expm(-1j * self.free * step.duration_s)
        edges, fields = set(), []
        for pulse in step.pulses:
            shape, half_s = pulse.shape, pulse.duration_s / 2
            sizes, phases = (shape.amplitudes, shape.phases_deg) if shape else ([1], [0])
            edges |= set(np.linspace(-half_s, half_s, len(sizes) + 1).round(14))
            angles = np.radians(pulse.phase_deg + np.array(phases))
            field = np.array(sizes) * np.exp(1j * self.senses[pulse.nucleus] * angles)
            axes = self.total("X", pulse.nucleus), self.total("Y", pulse.nucleus)
            fields.append((half_s, np.pi * self.rf_factor * pulse.nutation_hz * field, *axes))
        unitary = np.eye(len(self.free))
        for start, end in itertools.pairwise(sorted(edges)):
            hamiltonian, middle = self.free, (start + end) / 2
            for half_s, field, x, y in fields:
                if abs(middle) < half_s:
                    now = field[int((middle + half_s) / (2 * half_s) * len(field))]
                    hamiltonian = hamiltonian + now.real * x + now.imag * y
            unitary = expm(-1j * hamiltonian * (end - start)) @ unitary
        return unitary

    def _steppers(self, nucleus, sweep_hz):
        """The detector at each of 256 samples, and the step from one such run to the next."""
        quadrature = 1j * np.sign(GAMMA[nucleus])
        rows = [(self.total("X", nucleus) + quadrature * self.total("Y", nucleus)).T.ravel()]
        step = expm(self.liouvillian / sweep_hz)
        late_s = (-self.filter_points % 1) / sweep_hz + self.origin_s + self.delay_s
        rows[0] = rows[0] @ expm(self.liouvillian * late_s)
        while len(rows) < 256:
            rows.append(rows[-1] @ step)
        return np.array(rows), np.linalg.matrix_power(step, 256)

    def signal(self, experiment, state):
        """One scan, for a receiver of gain one. `state` is what the preparation left."""
        if experiment.role == "reference":
            state = sum(GAMMA[s.nucleus] * self.on("Z", k) for k, s in enumerate(self.spins))
        record = self.manifest.preparation_of(experiment)
        (scan,) = self.reader.scans(experiment.expno, record and record.block)
        for step in scan.readout:
            state = self.unitary(step) @ state @ self.unitary(step).conj().T
        return self.detect(scan, state)

    def detect(self, scan, state):
        points, sweep_hz = scan.acquisition.points, scan.acquisition.sweep_hz * self.sweep_factor
        rows, leap = self.steppers(scan.nucleus, sweep_hz)
        runs = [state.ravel()]
        while 256 * len(runs) < points:
            runs.append(leap @ runs[-1])
        silence = np.zeros(int(np.ceil(self.filter_points)))
        samples = np.concatenate([silence, (np.array(runs) @ rows.T).ravel()])[:points]
        samples[: int(self.timing.get("ddrtc", 0) * 1e-6 * sweep_hz + 0.999)] *= 0.3
        return samples / len(self.free)

    def signals(self, states):
        """By experiment. `states` is one matrix for all preparations, or one for each by name."""
        return {
            e.expno: self.signal(
                e, states.get(e.preparation) if isinstance(states, dict) else states
            )
            for e in self.manifest.experiments
        }

    def save(self, data, signals, *, noise=0.0, seed=0, foreign=None, changes=None):
        """`foreign(times_s)` is added to every scan. `changes` holds parameters by experiment."""
        random = np.random.default_rng(seed)
        gains = {n: random.uniform(1e3, 1e4) * np.exp(2j * np.pi * random.random()) for n in GAMMA}
        for experiment in self.manifest.experiments:
            expno, nucleus, planned = experiment.expno, experiment.nucleus, experiment.acquisition
            own = {"scans": planned.scans, "gain": 1.0} | (changes or {}).get(expno, {})
            sweep_hz, scans, gain = planned.sweep_hz * self.sweep_factor, own["scans"], own["gain"]
            scan = signals[expno]
            if foreign:
                scan = scan + abs(GAMMA[nucleus]) * foreign(np.arange(len(scan)) / sweep_hz)
            hiss = random.normal(0, noise * abs(GAMMA[nucleus]), (len(scan), 2)) @ [1, 1j]
            samples = gains[nucleus] * gain * (scans * scan + np.sqrt(scans) * hiss)
            parts = samples.view(float)
            ceiling = own.get("ceiling", 1) * np.abs(parts).max()
            samples = parts.clip(-ceiling, ceiling).view(complex)
            program = experiment.program.split("/")[-1].removesuffix(".c")
            exponent = int(np.log2(np.abs(samples).max() or 1)) - 29 + expno % 7
            if self.manifest.vendor == "bruker":
                table = {"SW_h": sweep_hz, "NUC1": nucleus, "PULPROG": program, "NS": scans}
                table |= {"RG": 32 * gain, "DE": 6.5, "GRPDLY": self.filter_points, "O1": 1234.5}
                table |= {"USERA1": "our own note", "USERA5": experiment.mark or ""}
                table |= own.get("parameters", {})
                kind = ("<i4", ">i4", "<f8", ">f8")[expno % 4]
                write_bruker(data / str(expno), samples, exponent=exponent, kind=kind, **table)
            else:
                element = nucleus.lstrip("0123456789")
                table = {
                    "sw": sweep_hz,
                    "tn": element + nucleus.removesuffix(element),
                    "seqfil": program,
                }
                table |= {"nt": planned.scans, "ct": scans, "gain": 20 + 20 * np.log10(gain)}
                table |= {"tof": 1234.5, "nmrplan_mark": experiment.mark or ""} | self.timing
                table |= own.get("parameters", {})
                kind = (">i4", ">f4")[expno % 2]
                write_varian(data / f"{expno}.fid", samples, exponent=exponent, kind=kind, **table)
        return data
