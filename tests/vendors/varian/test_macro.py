"""The macro's logic, under a stand-in for VnmrJ."""

import pytest

from tests.vendors.varian.queues import BLOCK, WITH_BLOCK, lab_job, random_sequences, write_queue
from tests.vendors.varian.vnmrj import VnmrJ, templates_for

ALL = [f"test_00{k}" for k in (1, 2, 3, 4)]


def console_for(folder, calibrated=True, seed=0):
    job = lab_job(folder, calibrated=calibrated)
    queue = write_queue(folder, job, 2 * random_sequences(job, seed))
    return VnmrJ(queue, templates_for("H1", "C13"))


def saved(folder):
    return {path.name: (path / "fid").read_text() for path in folder.glob("*.fid")}


def acquired(console):
    return [parameters["seqfil"] for parameters in console.acquired]


def test_it_tries_all_then_acquires_and_saves_each(tmp_path):
    console = console_for(tmp_path)
    assert console.enter("run", str(console.queue))
    assert (console.checked, acquired(console), saved(console.data)) == (ALL, ALL[:1], {})
    while console.running:
        assert console.finish()
    assert saved(console.data) == {f"{k}.fid": name for k, name in enumerate(ALL, 1)}
    wanted = {"tn": "C13", "sw": 1000, "np": 4096, "nt": 4, "d1": 100, "ss": 0, "gain": 20}
    wanted |= {"dm": "nnn", "dm2": "nnn", "cp": "n", "wshim": "n", "alock": "n", "wbs": ""}
    assert wanted.items() <= console.acquired[1].items()
    assert (console.acquired[1]["tof"], console.acquired[1]["dof"]) == (3, 3)  # the template's


def test_it_sets_absolute_carriers_and_decoupling(tmp_path):
    job = lab_job(tmp_path, "cf")
    queue = write_queue(tmp_path, job, random_sequences(job, 0))
    console = VnmrJ(queue, templates_for("C13", "F19", decoupled=["H1"]))
    assert console.run()
    # 80 us against 10 us at 57 dB is 38.9 dB.
    wanted = {"tof": 1400, "dof": 310.5, "dof2": 3, "dm": "nnn", "dm2": "nyy", "dmm2": "www"}
    wanted |= {"dmf2": 12500, "dres2": 90, "dpwr2": 39}
    assert wanted.items() <= console.acquired[1].items()


def test_an_uncalibrated_queue_has_a_dry_run_only(tmp_path):
    console = console_for(tmp_path, calibrated=False)
    assert not console.run()
    assert "calibrated = true" in console.errors[0]
    assert console.enter("check", str(console.queue))
    assert (console.checked, console.acquired) == (ALL, [])
    assert console.parameters["seqfil"] == "old"


def test_it_resumes_and_never_overwrites(tmp_path):
    console = console_for(tmp_path)
    console.enter("run", str(console.queue))
    console.finish()
    (console.data / "1.fid" / "fid").write_text("precious")
    again = console_for(tmp_path)
    assert again.run() and again.run()
    assert acquired(again) == ALL[1:]
    assert saved(again.data)["1.fid"] == "precious"
    assert again.run(str(tmp_path / "second"))
    assert len(saved(tmp_path / "second")) == 4


def test_data_of_another_queue_are_not_taken_for_ours(tmp_path):
    assert console_for(tmp_path).run()
    other = console_for(tmp_path, seed=1)
    assert not other.run() and not other.acquired
    assert "another queue" in other.errors[0]


def test_half_saved_data_stop_it(tmp_path):
    console = console_for(tmp_path)
    console.run()
    (console.data / "2.fid" / "procpar").unlink()
    assert not console.run()
    assert "2.fid is incomplete" in console.errors[0]


def test_an_error_stops_the_chain_even_if_wexp_follows(tmp_path):
    console = console_for(tmp_path)
    console.enter("run", str(console.queue))
    console.finish("werr")
    console.enter("next")
    assert "test_001 failed with code 301" in console.errors[0]
    assert not console.running and not saved(console.data)
    assert console.run() and len(saved(console.data)) == 4


def test_too_few_scans_are_not_saved(tmp_path):
    console = console_for(tmp_path)
    console.enter("run", str(console.queue))
    console.finish()
    assert not console.finish(scans=3)
    assert list(saved(console.data)) == ["1.fid"]


def test_a_failed_save_is_not_acquired_again_and_again(tmp_path):
    console = console_for(tmp_path)
    console.broken = {"svf"}
    assert not console.run()
    assert len(console.acquired) == 1 and "could not be saved" in console.errors[0]


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda c: c.templates["C13"].update(dn="N15"), "must have dn='H1'"),
        (lambda c: c.templates["C13"].update(tn="H1"), "must have tn='C13'"),
        (lambda c: c.templates["C13"].pop("dn"), "must have dn='H1'"),
        (lambda c: c.templates["C13"].update(gain="n"), "fixed gain"),
        (lambda c: c.templates["C13"].update(arraydim=8), "no array"),
        (lambda c: (c.user / "parlib/test_C13.par").rmdir(), "test_C13.par is missing"),
        (lambda c: (c.queue / "psglib/test_004.c").unlink(), "cannot copy"),
        (lambda c: next(c.queue.glob("shapelib/*")).unlink(), "cannot copy"),
        (lambda c: c.limits.update(np=2048), "value of np"),
        (lambda c: c.limits.update(sw=999), "value of sw"),
        (lambda c: c.broken.add("go"), "fails its dry run"),
        (lambda c: c.enter("check", str(c.queue)) and c.broken.add("seqgen"), "does not compile"),
    ],
)
def test_a_fault_in_any_experiment_stops_it_before_the_first_pulse(tmp_path, spoil, message):
    console = console_for(tmp_path)
    spoil(console)
    assert not console.run() and not console.acquired
    assert message in console.errors[0]


@pytest.mark.parametrize("arguments", [(), ("run",), ("start", "/queue"), ("next", "/queue")])
def test_a_wrong_call_shows_the_right_one(tmp_path, arguments):
    console = console_for(tmp_path)
    assert not console.enter(*arguments)
    assert "nmrplan_test('check','QUEUE')" in console.errors[0]


def test_a_blocks_parameters_and_shapes(tmp_path):
    job = lab_job(tmp_path, "hcf", WITH_BLOCK, files=BLOCK)
    queue = write_queue(tmp_path, job, random_sequences(job, 0, block="pps"))
    console = VnmrJ(queue, templates_for("H1", "C13", "F19"))
    (console.user / "shapelib").mkdir()
    (console.user / "shapelib/mine.RF").write_text("older")
    assert not console.run()
    assert "lacks pwx" in console.errors[0]  # its type, and so its unit, is never guessed
    for template in console.templates.values():
        template["pwx"] = 0
    assert console.run()
    assert job.preparations[0].block.file.parameters.items() <= console.acquired[2].items()
    assert (console.user / "shapelib/mine.RF").read_text().startswith("0 1023")
    kept = [(path.name, path.read_text()) for path in console.user.glob("shapelib/*.before*")]
    assert kept == [("mine.RF.before_nmrplan", "older")]
