"""The spin-1/2 nuclei that can be named, written mass first: 1H, 13C."""

import re

PROTON_HZ_PER_GAUSS = 4257.7478
# Signed resonance frequency relative to 1H, from the IUPAC frequency ratios.
GAMMA_RATIO = {
    "1H": 1.0,
    "3H": 1.06663974,
    "13C": 0.25145020,
    "15N": -0.10136767,
    "19F": 0.94094011,
    "29Si": -0.19867187,
    "31P": 0.40480742,
    "77Se": 0.19071513,
    "119Sn": -0.37290632,
    "195Pt": 0.21496784,
}


def parse_nucleus(text: str) -> str:
    """`13C` for any of `13C`, `c13` and `C-13`."""
    mass, element = re.findall(r"\d+", text), re.findall(r"[^\W\d_]+", text)
    name = "".join(mass) + "".join(element).capitalize()
    if len(mass) != 1 or name not in GAMMA_RATIO:
        raise ValueError(f"{text!r} is not a known spin-1/2 nucleus. Use {', '.join(GAMMA_RATIO)}")
    return name
