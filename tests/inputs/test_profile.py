"""Every conversion of power, against values worked out apart from the code."""

import pytest
import tomli

from nmrplan.errors import InputError
from nmrplan.inputs.fields import validate
from nmrplan.inputs.profile import Profile
from tests.support import ROOT


def profile(vendor, nucleus="1H", **keys):
    channels = {nucleus: {"pulse90_us": 10} | keys}
    return validate(Profile, {"vendor": vendor, "field_mhz_1h": 500, "channels": channels}, "p")


@pytest.mark.parametrize(
    ("vendor", "keys", "ceiling_hz"),
    [
        ("bruker", {"power_w": 12}, 25_000),
        ("bruker", {"power_w": 12, "max_power_w": 48}, 50_000),
        ("bruker", {"power_w": 12, "max_power_w": 3}, 12_500),
        ("varian", {"power_db": 50}, 25_000),
        ("varian", {"power_db": 50, "max_power_db": 56}, 49_882),
        ("varian", {"power_db": 50, "max_power_db": 30}, 2_500),
        ("varian", {"power_db": 0, "max_power_db": 20}, 250_000),
        ("varian", {"power_db": 20, "max_power_db": 0, "power_w": 1}, 2_500),
    ],
)
def test_the_field_doubles_with_four_times_the_power_or_six_decibels(vendor, keys, ceiling_hz):
    channel = profile(vendor, **keys).channels["1H"]
    assert channel.nutation_hz == 25_000
    assert channel.max_nutation_hz == pytest.approx(ceiling_hz, rel=2e-5)


@pytest.mark.parametrize(
    ("vendor", "nucleus", "keys", "nutation_hz", "watts"),
    [
        ("bruker", "1H", {"power_w": 12}, 25_000, 12),
        ("bruker", "13C", {"power_w": 80}, 3_125, 1.25),
        ("varian", "1H", {"power_db": 63}, 25_000, 50),
        ("varian", "19F", {"power_db": 53}, 50_000, 20),
        ("varian", "13C", {"power_db": 43}, 25_000, 3),
        ("varian", "15N", {"power_db": 60}, 25_000, 150.36),
        ("varian", "31P", {"power_db": -7}, 25_000, 3e-5),
        ("varian", "13C", {"power_db": 43, "power_w": 8}, 12_500, 2),
    ],
)
def test_watts(vendor, nucleus, keys, nutation_hz, watts):
    found = profile(vendor, nucleus, **keys).watts(nucleus, nutation_hz)
    assert found == pytest.approx(watts, rel=1e-4)


@pytest.mark.parametrize(
    ("vendor", "keys", "message"),
    [
        ("bruker", {"power_db": -10.8}, "use power_w"),
        ("bruker", {"POWER_DB": 120, "power_w": 12}, "use power_w"),
        ("bruker", {"power_w": 12, "max_power_db": -11.5}, "use max_power_w"),
        ("varian", {"power_w": 12}, "power_db: this key is missing"),
        ("varian", {"power_db": 57, "max_power_w": 12}, "use max_power_db"),
        ("varian", {"power_db": 64}, "power_db = 64"),
    ],
)
def test_a_power_in_the_other_vendors_unit(vendor, keys, message):
    with pytest.raises(InputError, match=message):
        profile(vendor, **keys)


def test_bundled_profiles_limit_the_heating_of_every_channel(vendor):
    table = tomli.loads((ROOT / f"spectrometer_profiles/{vendor}-500.toml").read_text())
    for channel in validate(Profile, table, "p").channels.values():
        assert channel.max_duty_cycle <= 0.8 and channel.max_mean_power_w <= 0.5
