"""A console treats all nuclei alike, so for negative γ offsets and phases both change sense."""

import json
from dataclasses import replace

import pytest

import nmrplan
from nmrplan.queue.manifest import load_manifest
from nmrplan.vendors import vendor as package
from tests import dense
from tests.support import ROOT


def plan(folder, vendor, isotope, offsets_hz):
    power = {"bruker": "power_w = 80", "varian": "power_db = 58"}[vendor]
    profile = (ROOT / f"spectrometer_profiles/{vendor}-500.toml").read_text()
    (folder / "p.toml").write_text(f"{profile}\n[channels.{isotope}]\npulse90_us = 20\n{power}\n")
    spins = [
        {"label": k, "isotope": isotope, "offset_hz": hz}
        for k, hz in zip("AB", offsets_hz, strict=True)
    ]
    molecule = {"spins": spins, "couplings_hz": {"A-B": -9.0}, "offsets": "relative"}
    request = {"molecule": molecule, "spectrometer": str(folder / "p.toml")}
    nmrplan.plan(request | {"acquisition": {"references": []}}, folder / "q")
    return folder / "q"


@pytest.mark.parametrize(("isotope", "apart_hz"), [("29Si", 3000), ("15N", 2400)])
def test_shapes_turn_the_spin_that_they_are_meant_for(tmp_path, vendor, isotope, apart_hz):
    queue = plan(tmp_path, vendor, isotope, (0, apart_hz))
    manifest = load_manifest(queue)
    # The phases as they are written, in the vendor's sense for positive γ and then turned by s.
    profile, sense = manifest.inputs.profile, -{"bruker": 1, "varian": -1}[vendor]
    channels = profile.channels | {
        isotope: profile.channels[isotope].model_copy(update={"phase_sense": sense})
    }
    reader = package(vendor).read(
        queue, manifest.sample, profile.model_copy(update={"channels": channels})
    )
    system = manifest.sample.system
    mirror = replace(system, spins=tuple(replace(s, offset_hz=-s.offset_hz) for s in system.spins))
    right, mirrored = [], []
    for experiment in manifest.experiments:
        (scan,), wanted = (
            reader.scans(experiment.expno, None),
            dense.unitary(experiment.gates, "AB"),
        )
        right.append(dense.fidelity(wanted, dense.play(system, scan.readout)))
        mirrored.append(dense.fidelity(wanted, dense.play(mirror, scan.readout)))
    assert min(right) > 0.995 > 0.3 > min(mirrored)


def test_a_format_1_queue_with_mirrored_shapes_must_be_planned_again(tmp_path, vendor):
    path = plan(tmp_path, vendor, "29Si", (3000, 0)) / "manifest.json"
    table = json.loads(path.read_text())
    a, b = table["inputs"]["molecule"]["spins"]
    a["offset_hz"], b["offset_hz"] = b["offset_hz"], a["offset_hz"]
    path.write_text(json.dumps(table | {"format": 1}))
    result = nmrplan.verify(path.parent)
    assert not result.ok
    assert (
        "mirror image of each 29Si offset, whose γ is negative. Plan the queue again"
        in result.failures()[0]
    )
