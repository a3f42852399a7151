"""Limits, Ctrl-C, and the places from which the solver gets called."""

import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numba
import pytest

from nmrplan.compiled import kernel
from nmrplan.cover import Instance, solve
from tests.cover.problems import assert_cover, homonuclear


def run_script(tmp_path, text):
    script = tmp_path / "script.py"
    script.write_text("import sys\nfrom nmrplan.cover import solve_cover\n" + text)
    result = subprocess.run([sys.executable, script], capture_output=True, text=True, timeout=300)
    assert (result.returncode, result.stderr) == (0, "")
    return result.stdout.split()


def join_searches():
    for thread in threading.enumerate():
        if thread.name == "nmrplan-cover":
            thread.join(120)
            assert not thread.is_alive()


def test_a_tiny_problem_needs_neither_numba_nor_scipy(tmp_path):
    sets = homonuclear(2)[0] * 2
    costs = [105 + 0.01 * j for j in range(18)]
    text = f"print(solve_cover({sets}, {costs}).optimal, {{'numba', 'scipy'}} & set(sys.modules))"
    assert run_script(tmp_path, text) == ["True", "set()"]


def test_a_script_needs_no_main_guard(tmp_path):
    assert run_script(tmp_path, f"print(solve_cover({homonuclear(4)[0]}).count)") == ["15"]


def test_threads_may_solve_at_the_same_time():
    sets, moves = homonuclear(4)
    instance = Instance.from_sets(sets)
    with ThreadPoolExecutor(2) as pool:
        first, second = pool.map(lambda _: solve(instance, symmetries=moves), range(2))
    assert first == second
    assert first.optimal


@pytest.mark.parametrize("engine", ["auto", "rc2"])
@pytest.mark.parametrize("limit_s", [0, 0.3])
def test_a_time_limit_ends_a_search_that_would_never_end(engine, limit_s):
    sets, moves = homonuclear(5)
    cover = solve(Instance.from_sets(sets), symmetries=moves, engine=engine, time_limit_s=limit_s)
    assert_cover(cover, sets)
    assert not (cover.optimal or cover.interrupted)
    join_searches()


def test_ctrl_c_keeps_the_best_cover_and_progress_only_improves():
    sets, _ = homonuclear(5)
    seen = []

    def progress(cost, bound):
        seen.append((cost, bound))
        if cost == 33 and sum(c == 33 for c, _ in seen) == 1:
            signal.raise_signal(signal.SIGINT)

    # A shell starts a job in the background with SIGINT ignored.
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        cover = solve(Instance.from_sets(sets), time_limit_s=300, progress=progress)
    finally:
        signal.signal(signal.SIGINT, previous)
    assert (cover.count, cover.interrupted, cover.optimal) == (33, True, False)
    costs, bounds = map(list, zip(*seen, strict=True))
    assert (costs, bounds) == (sorted(costs, reverse=True), sorted(bounds))
    assert seen[-1] == (cover.cost, cover.lower_bound)
    join_searches()


def test_an_error_in_the_callback_stops_the_search():
    with pytest.raises(ZeroDivisionError):
        solve(Instance.from_sets(homonuclear(5)[0]), time_limit_s=1e6, progress=lambda *_: 1 / 0)
    join_searches()


def test_kernels_compile_where_no_cache_can_be_written(monkeypatch):
    def refuse(_):
        raise PermissionError

    monkeypatch.setattr(numba.core.caching._CacheLocator, "ensure_cache_path", refuse)
    assert kernel(lambda x: x + 1)(1) == 2
