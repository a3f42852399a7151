"""The compiled circuits against the gates that they stand for."""

import random

from nmrplan.design.circuit import AXES, Circuit, Step
from nmrplan.design.families import load_family
from nmrplan.design.listing import pool
from nmrplan.design.spec import ideal_problem, sample_problem
from tests.design.support import SAMPLES, job_for


def test_the_search_reads_what_the_gates_read():
    from nmrplan.design.circuit_search.local_search import Space

    chance = random.Random(3)
    problems = [sample_problem(job_for(*SAMPLES[k])) for k in (0, 2, 4)]
    problems += [ideal_problem(4, "projective")]
    problems += [sample_problem(job_for("crotonic-acid-7", 'task = "marginals"', "max_weight = 3"))]
    for problem in problems:
        family = load_family("entangling", problem)
        space, menu = Space(problem, family), [*family.menu, Step(*problem.couplings[0])]
        circuits = [
            Circuit(
                chance.randrange(len(problem.detectors)),
                tuple(chance.choices(menu, k=chance.randrange(4))),
                tuple(chance.choices(AXES, k=problem.size)),
            )
            for _ in range(60)
        ]
        rows = space.encode_all(circuits)
        assert [space.decode(row) for row in rows] == circuits
        by_gates = pool(problem, circuits, lambda _: 1.0).instance
        for k, words in enumerate(space.survey(rows)[0].tolist()):
            bits = [t for t in range(by_gates.rows) if words[t // 64] >> t % 64 & 1]
            assert bits == by_gates.rows_of(k).tolist()
