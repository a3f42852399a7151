"""A laboratory with ordinary faults. Like the console, it shares no code with what it tests.

Each part of the sample has its own RF field, and its state is stepped through every slice of every
pulse while it relaxes. Sizes are multiples of a good laboratory's.
"""

import itertools

import numpy as np
from scipy.linalg import expm

from tests.reconstruction.console import GAMMA, Console

FAULTS = ("shims", "widths", "rf", "drift", "polarisation", "lines", "receiver", "molecule")
GOOD_LAB = dict.fromkeys(FAULTS, 1.0)
# Equal parts of the sample, whose weakest fields are far from the mean.
_PARTS = -(np.linspace(0.04, 1, 9) ** 4)
RF_FIELDS = (_PARTS - _PARTS.mean()) / _PARTS.std()


def gaussian(t, width_hz=1.0):
    return np.exp(-((np.pi * width_hz * t) ** 2) / np.log(16))


ENVELOPES = {
    "gaussian": gaussian,
    "tail": lambda t: gaussian(t, 0.6) / (1 + 2j * np.pi * 0.45 * t),
    "split": lambda t: gaussian(t, 0.4) * (0.6 + 0.4 * np.exp(2j * np.pi * 0.7 * t)),
    "wandering": lambda t: (
        gaussian(t, 0.7) * np.exp(0.25j * np.sin(5 * t)) * (0.8 + 0.2 / (1 - 2j * np.pi * t))
    ),
}
"""Of a proton, each about 1 Hz wide, by the time in seconds."""


def measured_envelope(samples, sweep_hz, line_hz, half_band_hz=25):
    """That of a real singlet, by the time in seconds."""
    times_s = np.arange(len(samples)) / sweep_hz
    mirrored = np.concatenate([samples, np.zeros(len(samples))])
    spectrum = np.fft.fft(
        mirrored * np.exp(-2j * np.pi * line_hz * np.arange(len(mirrored)) / sweep_hz)
    )
    hz = np.fft.fftfreq(len(mirrored), 1 / sweep_hz)
    smooth = np.fft.ifft(spectrum * np.exp(-((hz / half_band_hz * 2) ** 2)))[: len(samples)]
    # The filter blurs the onset, so the envelope starts a little later.
    kept = (times_s > 0.05) & (times_s < times_s[-1] - 0.05)
    times_s, smooth = times_s[kept] - 0.05, smooth[kept] / smooth[kept][0]
    return lambda t: np.interp(t, times_s, smooth)


class Lab(Console):
    """`jumps_hz` is a benchtop magnet's drift from each experiment to the next.

    `couplings_hz` and `t1_s` replace the molecule file's, by pair and by spin.
    """

    def __init__(
        self,
        queue,
        faults=GOOD_LAB,
        *,
        seed=0,
        envelope=ENVELOPES["wandering"],
        jumps_hz=0.0,
        rf_scales=None,
        t1_s=None,
        **sample,
    ):
        self.size = size = dict.fromkeys(FAULTS, 0.0) | faults
        self.random = random = np.random.default_rng(seed)
        off = {"shift_hz": 2 * size["molecule"], "coupling_hz": 0.3 * size["molecule"]}
        off["undetected_hz"] = off["shift_hz"] / 2
        super().__init__(queue, **({"widths_hz": None} | off | sample))
        self.envelope, nuclei = envelope, list(dict.fromkeys(s.nucleus for s in self.spins))
        errors = random.uniform(0.02, 0.03, len(nuclei)) * random.choice([-1, 1], len(nuclei))
        self.rf_scales = dict(zip(nuclei, 1 + size["rf"] * errors, strict=True)) | (rf_scales or {})
        self.fields = 1 + 0.04 * size["rf"] * RF_FIELDS if size["rf"] else np.ones(1)
        self.t1_s = t1_s or [spin.t1_s for spin in self.spins]
        self.thermal = sum(GAMMA[s.nucleus] * self.on("Z", k) for k, s in enumerate(self.spins))
        self.relaxation = self._relaxation()
        for (a, b), hz in np.ndenumerate(random.normal(size=self.free.shape)):
            if (flipped := a ^ b) and not flipped & flipped - 1 and a < b:
                spin = len(self.spins) - flipped.bit_length()
                width_hz = self.widths_hz[spin] + abs(GAMMA[self.spins[spin].nucleus]) * bool(
                    size["shims"]
                )
                rate = (
                    max(0.05 * size["widths"] * hz * width_hz, -0.9 * self.widths_hz[spin]) * np.pi
                )
                for place in (a * len(self.free) + b, b * len(self.free) + a):
                    self.liouvillian[place, place] -= rate
        count = len(self.manifest.experiments)
        walks = np.cumsum(random.normal(size=(3, count)), axis=1) / np.sqrt(count)
        walks = 0.4 * walks + random.choice([-1, 1], (3, 1)) * np.linspace(0, 1, count)
        walks *= (
            size["drift"]
            * np.array([[0.3], [np.radians(2)], [0.01]])
            / np.ptp(walks, axis=1)[:, None]
        )
        walks[0] += jumps_hz * random.uniform(-1, 1, count)
        self.drifts = dict(zip(range(1, count + 1), (walks - walks[:, :1]).T, strict=True))

    def _relaxation(self):
        one, total = np.eye(len(self.free)), 0
        for k, (width_hz, t1_s) in enumerate(zip(self.widths_hz, self.t1_s, strict=False)):
            rates = {"X": 0.25 / t1_s, "Y": 0.25 / t1_s, "Z": np.pi * width_hz / 2 - 0.25 / t1_s}
            for letter, rate in rates.items():
                jump = self.on(letter, k)
                total = total + rate * (np.kron(jump, jump.T) - np.kron(one, one))
        return total.real

    def _slices(self, step):
        """The length of each, and the RF part of its Hamiltonian."""
        edges, fields = set(), []
        for pulse in step.pulses:
            shape, half_s = pulse.shape, pulse.duration_s / 2
            sizes, phases = (shape.amplitudes, shape.phases_deg) if shape else ([1], [0])
            edges |= set(np.linspace(-half_s, half_s, len(sizes) + 1).round(14))
            angles = self.senses[pulse.nucleus] * np.radians(pulse.phase_deg + np.array(phases))
            field = np.pi * pulse.nutation_hz * self.rf_scales[pulse.nucleus] * np.array(sizes)
            axes = self.total("X", pulse.nucleus), self.total("Y", pulse.nucleus)
            fields.append((half_s, field * np.exp(1j * angles), *axes))
        for start, end in itertools.pairwise(sorted(edges)):
            drive, middle = 0 * self.free, (start + end) / 2
            for half_s, field, x, y in fields:
                if abs(middle) < half_s:
                    now = field[int((middle + half_s) / (2 * half_s) * len(field))]
                    drive = drive + now.real * x + now.imag * y
            yield end - start, drive

    def _relaxed(self, states, short_s):
        rows = (states - self.thermal).reshape(len(states), -1)
        return states + short_s * (rows @ self.relaxation.T).reshape(states.shape)

    def played(self, steps, state, field_hz=0.0):
        free, one = self.free + np.pi * field_hz * self.thermal, np.eye(len(self.free))
        states, rest = np.array([state] * len(self.fields), dtype=complex), self.thermal.ravel()
        for step in steps:
            if not hasattr(step, "pulses"):
                rows = states.reshape(len(states), -1) - rest
                if step.duration_s > 1e-4:
                    whole = self.relaxation - 1j * (np.kron(free, one) - np.kron(one, free.T))
                    states = (rows @ expm(whole * step.duration_s).T + rest).reshape(states.shape)
                    continue
            slices = (
                list(self._slices(step))
                if hasattr(step, "pulses")
                else [(step.duration_s, 0 * one)]
            )
            lengths_s, drives = map(np.array, zip(*slices, strict=True))
            energies, vectors = np.linalg.eigh(free + self.fields[:, None, None] * drives[:, None])
            turns = np.exp(-1j * energies * lengths_s[:, None, None])[:, :, None]
            unitaries = (vectors * turns) @ vectors.conj().swapaxes(2, 3)
            for start in range(0, len(slices), 8):
                half_s = lengths_s[start : start + 8].sum() / 2
                states = self._relaxed(states, half_s)
                for unitary in unitaries[start : start + 8]:
                    states = unitary @ states @ unitary.conj().swapaxes(1, 2)
                states = self._relaxed(states, half_s)
        return states.mean(axis=0)

    def _polarisation(self, experiment):
        """Of each spin. Only the first scan of a nucleus finds it at rest."""
        size, scans = self.size["polarisation"], experiment.acquisition.scans
        first = next(e for e in self.manifest.experiments if e.nucleus == experiment.nucleus)
        lost = np.exp(-5 / size) * (1 - (experiment is first) / scans) if size else 0.0
        carbon = experiment.role == "reference" and experiment.nucleus == "13C"
        return (1 - lost) * (1 + 0.01 * size * carbon)

    def _foreign(self, nucleus):
        """Frequency, amplitude against one of our spins, and width."""
        own = [k for k, spin in enumerate(self.spins) if spin.nucleus == nucleus]
        couplings_hz = np.abs(self.manifest.sample.system.couplings_hz)
        lines = [(self.offsets_hz[k], 0.02, 0.3) for k in own]
        top = max(own, key=lambda k: self.offsets_hz[k])
        edge_hz = self.offsets_hz[top] + couplings_hz[top].sum() / 2
        if nucleus == "1H":
            return [*lines, (edge_hz + 40, 5.0, 3.0)]
        heights = np.array([1, 3, 6, 7, 6, 3, 1]) / 7
        return lines + [
            (edge_hz - 150 + 21 * (k - 3), height, 1.0) for k, height in enumerate(heights)
        ]

    def signal(self, experiment, state):
        nucleus, size = experiment.nucleus, self.size
        state = self.thermal if experiment.role == "reference" else state
        record = self.manifest.preparation_of(experiment)
        (scan,) = self.reader.scans(experiment.expno, record and record.block)
        field_hz, phase, gain = self.drifts[experiment.expno]
        state = self.played(scan.readout, state * self._polarisation(experiment), field_hz)
        samples, ratio = self.detect(scan, state), abs(GAMMA[nucleus])
        silent = int(np.ceil(self.filter_points))
        sweep_hz = scan.acquisition.sweep_hz * self.sweep_factor
        t = np.maximum(np.arange(len(samples)) - self.filter_points, 0) / sweep_hz + self.origin_s
        for hz, height, width_hz in self._foreign(nucleus) if size["lines"] else ():
            # Whatever the pulses made of it.
            height *= size["lines"] * ratio * np.exp(2j * np.pi * self.random.random())
            samples[silent:] += height * np.exp((2j * hz - width_hz) * np.pi * t[silent:])
        samples *= self.envelope(size["shims"] * ratio * t)
        samples *= np.exp(2j * np.pi * field_hz * ratio * t + 1j * phase) * (1 + gain)
        samples += 0.002 * size["receiver"] * (ratio * (1 + 1j) + samples.conj())
        if size["receiver"]:
            bad = round(3 * size["receiver"])
            samples[silent : silent + bad] *= self.random.uniform(0, 2, bad)
        return samples
