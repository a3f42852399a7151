"""Gradients, and gates after a lab's block: written, read back and compiled."""

import random

import pytest

from nmrplan.errors import CheckError
from nmrplan.pulses.sequence import Delay, Gradient, duration_s
from tests.vendors.varian import logs
from tests.vendors.varian.queues import (
    BLOCK,
    WITH_BLOCK,
    edit,
    lab_job,
    random_steps,
    read_queue,
    sequence,
    write_queue,
)
from tests.vendors.varian.test_compiled import TEMPLATES, acquire, play
from tests.vendors.varian.test_reader import PROGRAM, assert_same

# The coil of the test profile gives 0.002 G/cm for each DAC unit.
FIRST = (Delay(50e-6), Gradient(1e-3, 20.0), Delay(300e-6))
SECOND = (Delay(50e-6), Gradient(1.5e-3, -31.0011), Delay(10e-6))


def crushed(job):
    rng = random.Random(1)
    return (*FIRST, *random_steps(job, rng, 2), *SECOND, *FIRST, *random_steps(job, rng, 1))


@pytest.mark.parametrize("block", [None, "pps"])
def test_they_are_read_back(tmp_path, block):
    job = lab_job(tmp_path, "hcf", WITH_BLOCK, files=BLOCK)
    wanted = sequence(job, "13C", crushed(job), random_steps(job, random.Random(2), 2), block)
    reader = read_queue(write_queue(tmp_path, job, [wanted]), job)
    (scan,) = reader.scans(1, block)
    assert_same(scan.preparation, wanted.preparation)
    assert_same(scan.readout, wanted.readout)
    found = [(s.duration_s, s.gauss_per_cm) for s in scan.preparation if isinstance(s, Gradient)]
    assert found == [pytest.approx(pair) for pair in [(1e-3, 20), (1.5e-3, -31), (1e-3, 20)]]
    assert reader.marks == {1: "nmrplan-000000000001"}


def test_their_hidden_time_is_taken_from_the_delays_beside_them(tmp_path):
    job = lab_job(tmp_path, gap_us=10)
    steps = crushed(job)
    queue = write_queue(tmp_path, job, [sequence(job, "1H", steps)])
    console = acquire(queue, TEMPLATES["chloroform"])
    at = [k for k, step in enumerate(steps) if isinstance(step, Gradient)]
    wanted = [
        pytest.approx((duration_s(steps[:k]) + length / 2, level, length), abs=1e-12)
        for k, level, length in zip(at, (10000, -15500, 10000), (1e-3, 1.5e-3, 1e-3), strict=True)
    ]
    for delays in (logs.VNMRS, logs.INOVA):
        (played,) = play(console, job, delays)
        assert played.gradients == wanted
        assert played.times[1] == pytest.approx(duration_s(steps), abs=1e-12)


@pytest.mark.parametrize(
    ("new", "message"), [("(40000.0, 1000e-6)", "wrap"), ("(10000.0, 2e-6)", "silently drop")]
)
def test_one_that_the_console_would_spoil_fails(tmp_path, new, message):
    job = lab_job(tmp_path)
    queue = write_queue(tmp_path, job, [sequence(job, "1H", FIRST)])
    edit(queue / PROGRAM, "(10000.0, 1000e-6)", new)
    with pytest.raises(CheckError, match=message):
        read_queue(queue, job).scans(1, None)
