"""Limits, crashes, lanes, and the end of a worker."""

import signal

from tests.service.rig import is_running, linux_only, noted, visible
from tests.support import request_text

pytestmark = linux_only


def test_small_jobs_share_a_warm_worker(served):
    for number in range(5):
        served.put(f"warm{number}.toml")
        served.succeeds(f"warm{number}.toml")
    assert len({served.runs(f"warm{number}")[0] for number in range(5)}) <= 3


def test_a_request_that_keeps_killing_its_worker(served):
    served.put("poison.toml", noted("crash"))
    reason = served.fails("poison.toml")
    assert "crashed 3 times" in reason and "signal 9" in reason
    assert len(served.runs("poison")) == 3
    assert not (served.queue / "poison").exists()


def test_one_crash_is_forgiven(served):
    (served.control / "crashed").unlink(missing_ok=True)
    served.put("unlucky.toml", noted("crash once"))
    served.succeeds("unlucky.toml")
    assert len(served.runs("unlucky")) == 2


def test_the_time_limit(rig):
    rig.start(time_limit_s=0.3).put("r.toml", noted("stuck"))
    assert "time limit of 0.3 s" in rig.fails("r.toml")
    rig.until(lambda: not any(map(is_running, rig.lines("r.runs") + rig.lines("child.runs"))))
    assert not visible(rig.queue)


def test_the_memory_limit_counts_children_but_not_idle_threads(rig):
    threads = dict.fromkeys(("OPENBLAS_NUM_THREADS", "NUMBA_NUM_THREADS"), "64")
    rig.put("fine.toml")
    rig.start(memory_limit_mb=500, environment=threads).succeeds("fine.toml")
    rig.put("r.toml", noted("hog"))
    assert "memory limit of 500 MB" in rig.fails("r.toml")


def test_long_jobs_do_not_hold_up_a_short_one(rig):
    rig.start(workers=1, short_job_s=0.2).put("long1.toml", noted("gate"))
    rig.runs("long1")
    rig.put("long2.toml", noted("gate"))
    rig.runs("long2")
    rig.put("short.toml")
    rig.succeeds("short.toml")
    assert len(rig.runs("long1")) == len(rig.runs("long2")) == 1
    assert "long2.toml: for an ordinary lane" in rig.log()
    rig.open_gate()
    rig.succeeds("long1.toml")
    rig.succeeds("long2.toml")


def test_the_express_lane_takes_what_looks_small_first(rig):
    rig.put("1-long.toml", noted("gate"))
    rig.put("2-like-spins.toml", 'note = "gate"\n' + request_text("dibromothiophene"))
    rig.put("3-short.toml")
    rig.start(workers=1, short_job_s=3600).succeeds("3-short.toml")
    rig.runs("2-like-spins")
    assert visible(rig.queue) == ["3-short"]


def test_workers_end_with_the_daemon_and_restarts_are_forgiven(rig):
    rig.put("r.toml", noted("stuck"))
    for number, ending in enumerate([signal.SIGKILL, signal.SIGTERM, signal.SIGINT], 1):
        worker, child = rig.start().runs("r", number)[-1], rig.runs("child")[0]
        (rig.control / "child.runs").unlink()
        rig.process.send_signal(ending)
        assert rig.exit_status() == (-9 if ending == signal.SIGKILL else 0)
        rig.until(lambda pids=(worker, child): not any(map(is_running, pids)), alive=False)
        assert not visible(rig.queue) and not rig.status()["alive"]
        assert [entry["file"] for entry in rig.status()["waiting"]] == ["r.toml"]
    rig.open_gate()
    assert rig.start("--once").exit_status() == 0
    rig.succeeds("r.toml")
    assert rig.log().count("stopped") == 3 and "Traceback" not in rig.log()
