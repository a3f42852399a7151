from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import pytest

from nmrplan.inputs.profile import Limits
from nmrplan.progress import Progress
from nmrplan.pulses.layers import Goal, lower
from nmrplan.pulses.shaped import cache
from nmrplan.pulses.shaped.executor import cluster, fill
from nmrplan.pulses.shaped.problems import Bench, LayerOrder
from nmrplan.spins.gates import Gate
from tests.support import make_job


@pytest.fixture
def orders(tmp_path, monkeypatch):
    monkeypatch.setenv("NMRPLAN_CACHE", str(tmp_path))
    system = make_job("dibromothiophene").system
    goals = [Goal((Gate(axis, (k,)),), (0.0, 0.0)) for axis in ("rx", "ry") for k in (0, 1)]
    bench = Bench(system, (25000.0,), Limits(), 1.0)
    return [LayerOrder(bench, lower(goal, system, 1.0)[0]) for goal in goals]


class Counting(ThreadPoolExecutor):
    submitted = 0

    def submit(self, *arguments):
        self.submitted += 1
        return super().submit(*arguments)


def designed(orders):
    with Counting(1) as executor:
        results = fill(orders, executor, Progress())
    return executor.submitted, results


def test_an_interrupted_run_resumes_from_the_cache(orders):
    class Interrupting(Progress):
        def pulses(self, done, total):
            if done == 3:
                raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        fill(orders, None, Interrupting())
    count, results = designed(orders)
    assert count == 1
    assert designed(orders) == (0, results)


def test_damaged_and_misplaced_entries_are_designed_again(orders, tmp_path):
    _, results = designed(orders)
    first, second, third, fourth = (tmp_path / "pulses").iterdir()
    first.write_bytes(first.read_bytes()[:-40])
    second.write_bytes(second.read_bytes().replace(b"4e-6", b"5e-6"))
    third.write_bytes(fourth.read_bytes())
    assert designed(orders) == (3, results)


def test_the_cache_tells_orders_apart_by_all_they_depend_on(orders):
    designed(orders[:1])
    order, bench = orders[0], orders[0].bench
    assert cache.load(order) is not None
    for change in [
        {"system": replace(bench.system, couplings_hz=((0, 5.78), (5.78, 0)))},
        {"system": replace(bench.system, weak=True)},
        {"max_nutation_hz": (24000.0,)},
        {"limits": Limits(rf_spread_percent=6)},
    ]:
        assert cache.load(replace(order, bench=replace(bench, **change))) is None


def test_a_cache_that_cannot_be_written_fails_nothing(orders, tmp_path):
    (tmp_path / "pulses").write_text("a file in the way")
    assert designed(orders[:1]) == designed(orders[:1])


def test_a_dask_cluster_fills_the_same_orders(orders):
    distributed = pytest.importorskip("distributed")
    options = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "n_workers": 1,
        "threads_per_worker": 1,
    }
    with distributed.LocalCluster(**options) as local, cluster(local.scheduler_address) as executor:
        results = fill(orders, executor, Progress())
        assert local.scheduler.n_tasks == len(orders)
    assert results == {order: order.run() for order in orders}
