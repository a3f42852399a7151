"""The compiled circuits against the gates that they stand for."""

import random

from nmrplan.design.circuit import AXES, Circuit, PairGate
from nmrplan.design.families import load_family
from nmrplan.design.listing import list_circuits
from nmrplan.design.spec import ideal_spec
from nmrplan.designer import spec_of
from tests.design.support import SAMPLES, job_for


def test_the_search_reads_what_the_gates_read():
    from nmrplan.design.circuit_search.space import CircuitSpace

    chance = random.Random(3)
    specs = [spec_of(job_for(*SAMPLES[k])) for k in (0, 2, 4)]
    specs += [ideal_spec(4, "projective")]
    specs += [spec_of(job_for("crotonic-acid-7", 'task = "marginals"', "max_weight = 3"))]
    for spec in specs:
        family = load_family("entangling", spec)
        space, gate_set = (
            CircuitSpace(spec, family),
            [*family.gate_set, PairGate(*spec.couplings[0])],
        )
        circuits = [
            Circuit(
                chance.randrange(len(spec.detectors)),
                tuple(chance.choices(gate_set, k=chance.randrange(4))),
                tuple(chance.choices(AXES, k=spec.size)),
            )
            for _ in range(60)
        ]
        rows = space.encode_all(circuits)
        assert [space.decode(row) for row in rows] == circuits
        by_gates = list_circuits(spec, circuits, lambda _: 1.0).instance
        for k, words in enumerate(space.evaluate(rows)[0].tolist()):
            bits = [t for t in range(by_gates.rows) if words[t // 64] >> t % 64 & 1]
            assert bits == by_gates.rows_of(k).tolist()
