"""Task `process`: experiments that determine every element of the map, and its offset."""

import math

import numpy as np

from nmrplan.design.precision.linear_program import cheapest_mixture
from nmrplan.design.process.exchange import Pairs, exchange, moments
from nmrplan.design.process.inputs import Input, InputSampler
from nmrplan.design.process.outcome import Experiments
from nmrplan.design.spec import SampleSpec
from nmrplan.errors import CheckError
from nmrplan.spins.dynamics import Reals
from nmrplan.spins.nuclei import GAMMA_RATIO

MAX_SPINS = 3
_SPARE = {1: 2, 2: 4, 3: 32}
"""Experiments beyond the bound, by spins. With none, noise would be amplified many times over."""
_INPUTS_A_PAULI = {1: 8, 2: 24, 3: 6}
_MOST_AMPLIFICATION = 3.0
"""Of an element's error, over that of one spectrum with the weakest spin as its input."""
_MOST_ATTEMPTS = 8


def fewest_experiments(reads: Reals) -> int:
    """Each Pauli of the output has an unknown for each of the input, and one for its offset."""
    needs = np.full(reads.shape[1], reads.shape[1] + 1.0)
    return math.ceil(float(cheapest_mixture(reads, needs, np.ones(len(reads)))[0].sum()) - 1e-6)


def _vector(spec: SampleSpec, each: Input, ratios: Reals) -> Reals:
    """Its coefficients, less what relaxation takes, and the 1 that measures the offset."""
    codes, signs = each.terms()
    left = math.exp(-spec.costs.duration_s(each.gates) / min(s.t2_s for s in spec.system.spins))
    vector = np.zeros(len(spec.targets.codes) + 1)
    vector[np.searchsorted(spec.targets.codes, codes)], vector[-1] = signs * ratios * left, 1
    return vector


def whole_process(
    spec: SampleSpec, reads: Reals, merits: Reals, seed: int
) -> tuple[Experiments, float]:
    """Inputs paired with the rows of `reads`, and how much the worst element gains noise."""
    sampler, codes = InputSampler(spec, seed), spec.targets.codes.tolist()
    drawn = (sampler.holding(code) for code in codes * _INPUTS_A_PAULI[spec.size])
    ratios = np.array([GAMMA_RATIO[spin.nucleus] for spin in spec.system.spins])
    ratios /= np.abs(ratios).max()
    inputs = list(dict.fromkeys(drawn))
    vectors = np.array([_vector(spec, each, ratios) for each in inputs])
    count, pairs = fewest_experiments(reads) + _SPARE[spec.size], Pairs()
    for _ in range(_MOST_ATTEMPTS):
        pairs = exchange(vectors, reads, merits, pairs, count, seed)
        inverse = np.linalg.inv(moments(vectors, reads, pairs) + 1e-9 * np.eye(len(codes) + 1))
        amplification = math.sqrt(np.einsum("pkk->pk", inverse).max())
        if amplification * np.abs(ratios).min() <= _MOST_AMPLIFICATION:
            return Experiments(inputs, pairs, []), amplification
        count += count // 16 + 1
    raise CheckError(f"{count} experiments did not determine the process. Please report this.")
