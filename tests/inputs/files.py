"""A molecule and a profile to edit, and the job that they make."""

from nmrplan.inputs.job import load_job
from nmrplan.inputs.lab import Lab
from tests.support import ROOT, request_text

MOLECULE = """name = "chloroform µ"
offsets = "relative"
field_mhz_1h = 500.13
[[spins]]
label = "H"
isotope = "1H"
offset_hz = -12.5
[[spins]]
label = "C"
isotope = "13C"
offset_hz = 40.0
t1_s = 20.0
[couplings_hz]
"H-C" = 215.5
"""
PROFILE = (ROOT / "spectrometer_profiles/bruker-500.toml").read_text()


def load(folder, molecule=MOLECULE, profile=PROFILE, more="", lab=None):
    for name, text in {
        "m": molecule,
        "p": profile,
        "r": request_text("m.toml", "p.toml", more),
    }.items():
        (folder / f"{name}.toml").write_bytes(text if isinstance(text, bytes) else text.encode())
    return load_job(folder / "r.toml", Lab(lab))
