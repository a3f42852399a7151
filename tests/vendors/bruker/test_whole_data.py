"""Marks, halted runs and copies that were cut off."""

import hashlib

import numpy as np
import pytest

from nmrplan.vendors.bruker import raw
from nmrplan.vendors.fid import BadDataError, Fid
from tests.reconstruction.console import write_bruker

MARK = "nmrplan-0123456789ab"
SAMPLES = np.random.default_rng(0).integers(1, 8000, (512, 2)) @ [1, 1j]


def audit(folder, *endings, kind="<i4"):
    """In TopSpin's layout, with one run for each ending. Only the last hash is the fid's."""
    values = np.column_stack([SAMPLES.real, SAMPLES.imag]).astype(kind)
    entries = []
    for number, ending in enumerate(endings, 1):
        md5 = hashlib.md5(values.tobytes() if number == len(endings) else b"").digest()
        entries.append(
            f"(   {number},<2026-01-01 10:00:09.000 +0000>,<u>,<h>,<go4>,<TopSpin 4.1.0>,\n"
            f"      <created by zg\n\tstarted at 2026-01-01 10:00:00.000 +0000,\n       {ending}\n"
            f"       configuration hash MD5:\n       {' '.join(['0C'] * 16)}\n"
            f"     {'double ' * ('f' in kind)}data hash MD5: 1K\n       {md5.hex(' ').upper()}>)\n"
        )
    text = "".join(["##TITLE= Audit trail\n##AUDIT TRAIL=\n", *entries, "##END=\n\n$$ hash MD5\n"])
    (folder / "audita.txt").write_text(text, newline="\r\n")


@pytest.mark.parametrize(
    ("parameters", "mark"),
    [
        ({}, None),
        ({"USERA5": "user", "USERA1": "nmrplan-test run"}, None),
        ({"USERA5": MARK[:-1]}, None),
        ({"USERA5": MARK}, MARK),
        ({"USERA5": "tube 7", "USERA4": MARK}, MARK),
    ],
)
def test_marks(tmp_path, parameters, mark):
    write_bruker(tmp_path, SAMPLES, SW_h=1000, **parameters)
    assert raw.read(tmp_path).mark == mark


@pytest.mark.parametrize(("name", "whole"), [("acqus", -2), ("fid", 8 * 100)])
def test_a_copy_cut_at_any_byte_is_right_or_named(tmp_path, name, whole):
    given = Fid(SAMPLES[:100], 2000.0, "13C", "run_001", 12.5, 128, 203, 67.98, 6.5e-6, mark=MARK)
    raw.write(tmp_path / "1", given, 125.0)
    data, read = (tmp_path / "1" / name).read_bytes(), []
    for size in range(len(data) + 1):
        (tmp_path / "1" / name).write_bytes(data[:size])
        try:
            fid = raw.read(tmp_path / "1")
        except BadDataError as error:
            assert any(cause in str(error) for cause in ("cut short", "truncated", "empty"))
            continue
        assert np.array_equal(fid.samples, given.samples)
        assert vars(fid) | {"samples": 0} == vars(given) | {"samples": 0}
        read.append(size)
    assert read[0] >= len(data[:whole].rstrip(b"=")) and read[-1] == len(data)


@pytest.mark.parametrize("kind", ["<i4", ">i4", "<f8", ">f8"])
def test_the_hash_shows_a_copy_that_has_its_size_but_not_its_last_byte(tmp_path, kind):
    write_bruker(tmp_path, SAMPLES, kind=kind, SW_h=1000)
    audit(tmp_path, "terminated by command 'stop' at", "completed at", kind="<" + kind[1:])
    assert np.array_equal(raw.read(tmp_path).samples, SAMPLES)
    data = (tmp_path / "fid").read_bytes()
    (tmp_path / "fid").write_bytes(data.rstrip(b"\0")[:-1].ljust(len(data), b"\0"))
    with pytest.raises(BadDataError, match="does not have the hash"):
        raw.read(tmp_path)


def test_an_audit_trail_cut_at_any_byte_does_no_harm(tmp_path):
    write_bruker(tmp_path, SAMPLES, SW_h=1000)
    audit(tmp_path, "terminated by command 'stop' at", "completed at")
    text = (tmp_path / "audita.txt").read_bytes()
    for size in range(len(text)):
        (tmp_path / "audita.txt").write_bytes(text[:size])
        assert np.array_equal(raw.read(tmp_path).samples, SAMPLES)


@pytest.mark.parametrize(
    ("ending", "scans", "outcome"),
    [
        ("", 5, 5),
        ("terminated by command 'halt' at", 5, 5),
        ("terminated by command 'halt' at", 8, "aborted by the command halt"),
        ("terminated by command 'stop' at", 5, "aborted by the command stop"),
        ("acquisition in progress", 8, "unfinished"),
        ("", 0, "before its first scan"),
    ],
)
def test_a_run_of_eight_scans_that_ended_early(tmp_path, ending, scans, outcome):
    write_bruker(tmp_path, SAMPLES, SW_h=1000, NS=8)
    (tmp_path / "acqus").rename(tmp_path / "acqu")
    write_bruker(tmp_path, SAMPLES, SW_h=1000, NS=scans)
    audit(tmp_path, ending)
    if isinstance(outcome, int):
        assert raw.read(tmp_path).scans == outcome
    else:
        with pytest.raises(BadDataError, match=outcome):
            raw.read(tmp_path)
