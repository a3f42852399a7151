import json

import numpy as np
import pytest

from nmrplan.cover import Instance
from nmrplan.cover.exact import long_proof
from nmrplan.cover.exact.checkpoint import Checkpoint
from nmrplan.cover.exact.long_proof import attempt_proof
from nmrplan.cover.symmetry import Cube
from nmrplan.errors import InputError
from tests.cover.problems import brute_force, homonuclear, symmetric_problem


@pytest.mark.parametrize("work", [1, 1e9])
def test_from_the_worst_cover_it_is_sound_at_every_step_and_ends_at_the_optimum(
    tmp_path, monkeypatch, work
):
    monkeypatch.setattr(long_proof, "_SAVE_EVERY_S", -1)
    monkeypatch.setattr("nmrplan.cover.exact.checkpoint.replace_file", type(tmp_path).write_bytes)
    for seed in range(25):
        sets, costs, moves = symmetric_problem(np.random.default_rng(seed), 14)
        costs = [cost or 0.5 for cost in costs]
        instance, path, seen = Instance.from_sets(sets, costs), tmp_path / f"{seed}.json", []
        whole = Cube(np.zeros(0, int), np.ones(len(sets), bool))
        Checkpoint(np.arange(len(sets)), {whole: 0.0}).save(path, instance)
        last = attempt_proof(instance, path, symmetries=moves, task_work=work, progress=seen.append)
        least = brute_force(sets, costs)[0]
        assert max(attempt.lower_bound for attempt in seen) <= least * (1 + 1e-10), seed
        assert last.optimal and last.cost == pytest.approx(least, rel=1e-10), seed


def test_four_spins_stop_here_and_resume_on_dask(tmp_path, monkeypatch):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setattr(long_proof, "_FIRST_CUBES", 8)
    monkeypatch.setattr(long_proof, "_SAVE_EVERY_S", -1)
    sets, moves = homonuclear(4)
    instance, path, seen = Instance.from_sets(sets), tmp_path / "proof.json", []

    def interrupt_once_at_13(attempt):
        if attempt.lower_bound >= 13 and not seen:
            seen.append(attempt)
            raise KeyboardInterrupt

    first = attempt_proof(instance, path, symmetries=moves, progress=interrupt_once_at_13)
    assert (first.cost, first.lower_bound, first.optimal) == (15, 13, False)
    again = attempt_proof(instance, path, symmetries=moves, time_limit_s=0)
    assert (again.lower_bound, again.open_cubes) == (13, first.open_cubes)
    with distributed.Client(processes=False, n_workers=1, dashboard_address=None) as client:
        executor = client.get_executor(pure=False)
        last = attempt_proof(instance, path, symmetries=moves, executor=executor)
    assert (last.cost, last.lower_bound, last.optimal) == (15, 15, True)
    assert last.cpu_s > first.cpu_s


def test_a_checkpoint_that_is_foreign_or_edited_is_refused_and_kept(tmp_path):
    sets, path = [[0, 1], [1, 2], [0, 2]], tmp_path / "proof.json"
    attempt_proof(Instance.from_sets(sets), path)
    good = path.read_text()
    edited = json.dumps(json.loads(good) | {"cover": [0]})
    for text, costs in ((good, [1, 1, 2]), (edited, None), (good[:20], None), ("[]", None)):
        path.write_text(text)
        with pytest.raises(InputError, match="not a checkpoint of this problem"):
            attempt_proof(Instance.from_sets(sets, costs), path)
        assert path.read_text() == text
    with pytest.raises(InputError, match="a folder that exists"):
        attempt_proof(Instance.from_sets(sets), tmp_path / "missing" / "proof.json")
