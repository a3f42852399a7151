"""`nmrplan list`."""

import json
import shutil

from tests.support import ROOT, nmrplan

PULSE = """molecule = "mine"
spectrometer = "bruker-500"
gates = [["rx", "H"]]
duration_us = 500
channels.1H = { shape = "a.jdx", pulse90_us = 100 }
"""


def test_the_bundle_s_names_with_spins_and_nuclei():
    done = nmrplan("list")
    rows = {line.split()[0]: " ".join(line.split()[1:]) for line in done.stdout.splitlines()}
    assert done.returncode == 0 and {p.stem for p in ROOT.glob("molecules/*.toml")} <= rows.keys()
    assert rows["alanine"] == "3 spins: 3 x 13C; 1H decoupled (C1 C2 C3)"
    assert rows["varian-500"].startswith("varian, 499.84 MHz: 1H, 13C")


def test_the_lab_s_files_win_and_a_broken_one_is_listed_as_such(tmp_path):
    for folder in ("molecules", "preparations", "pulses", "spectrometer_profiles"):
        (tmp_path / folder).mkdir()
    shutil.copy(ROOT / "molecules/chloroform.toml", tmp_path / "molecules/Alanine.toml")
    (tmp_path / "molecules/cut.toml").write_text("spins = [")
    (tmp_path / "molecules/saved.toml.txt").write_text("")
    (tmp_path / "spectrometer_profiles/folder.toml").mkdir()
    (tmp_path / "preparations/pps.toml").write_text(
        'vendor="bruker"\nbody="4u"\nnote="a\\n\\u001b"'
    )
    (tmp_path / "pulses/h90.toml").write_text(PULSE)

    done = nmrplan("list", "--lab", tmp_path)
    rows = [" ".join(line.split()) for line in done.stdout.splitlines()]
    assert done.returncode == 0 and "saved.toml.txt is not read" in done.stderr
    assert {"Alanine (lab) 2 spins: 1 x 1H, 1 x 13C (H C)", "pps (lab) bruker: a"} <= set(rows)
    assert "h90 (lab) rx(H) in 500 us on 1H, for mine on bruker-500" in rows
    assert [row.split()[0] for row in rows if "(lab) broken: " in row] == ["cut", "folder"]

    found = json.loads(nmrplan("list", "--lab", tmp_path, "--json").stdout)
    molecules = {entry["name"]: entry for entry in found["molecules"]}
    assert "alanine" not in molecules and molecules["Alanine"]["isotopes"] == ["1H", "13C"]
    assert "not valid TOML" in molecules["cut"]["error"] and not molecules["glycine"]["lab"]
