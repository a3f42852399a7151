"""The spectrometer profile: calibrations, hardware limits and costs."""

import math
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, ValidationInfo, field_validator, model_validator

from nmrplan.inputs.fields import ByNucleus, Keyword, NotNegative, Positive, Real, Table, Whole
from nmrplan.spins.nuclei import GAMMA_RATIO

VARIAN_FULL_DB = 63
Decibel = Annotated[Whole, Field(ge=-16, le=VARIAN_FULL_DB)]
Scans = Annotated[Whole, Field(ge=1, le=65536)]
Sense = Annotated[
    Literal[1, -1], BeforeValidator(lambda value: int(value) if isinstance(value, str) else value)
]


class Costs(Table):
    overhead_s: NotNegative = 5.0
    seconds_per_percent_error: NotNegative = 2.0


class Limits(Table):
    """What the console's timing and shape hardware can do."""

    time_grid_ns: Annotated[Real, Field(ge=1, le=1000)] = 50.0
    min_delay_us: Annotated[Positive, Field(le=1000)] = 1.0
    gap_us: Annotated[Positive, Field(le=1000)] = 4.0
    """Left before and after each pulse, for power switches and gating."""
    min_shape_step_us: Positive = 1.0
    max_shape_points: Annotated[Whole, Field(ge=16, le=65536)] = 4096
    max_shape_ms: Positive = 50.0
    rf_spread_percent: Annotated[Real, Field(ge=0, le=25)] = 5.0

    def on_grid(self, duration_s: float) -> float:
        return round(round(duration_s * 1e9 / self.time_grid_ns) * self.time_grid_ns * 1e-9, 13)

    @property
    def gap_s(self) -> float:
        return self.on_grid(self.gap_us * 1e-6)


class DecouplingSetting(Table):
    scheme: Annotated[Literal["waltz16", "garp"], Keyword] = "waltz16"
    pulse90_us: Positive


class Channel(Table):
    """One nucleus. `pulse90_us` was calibrated at `power_w` (Bruker) or `power_db` (Varian)."""

    pulse90_us: Annotated[Real, Field(ge=0.1, le=10_000)]
    power_w: Positive | None = None
    power_db: Decibel | None = None
    max_power_w: Positive | None = None
    max_power_db: Decibel | None = None
    max_pulse_us: Positive = 200.0
    """The longest rectangular pulse."""
    max_energy_j: Positive = 1.0
    """In one scan, decoupling included."""
    max_duty_cycle: Annotated[Real, Field(gt=0, le=1)] | None = None
    """The part of a scan, recycle delay included, for which RF may be on."""
    max_mean_power_w: Positive | None = None
    """Over a scan with its recycle delay."""
    receiver_delay_us: Annotated[Real, Field(ge=0, le=5000)] | None = None
    """The least time for which the receiver stays shut after the last pulse."""
    scans: Scans = 1
    decoupling: DecouplingSetting | None = None
    phase_sense: Sense | None = None
    """1 if the console's phase φ turns about (cos φ, sin φ), -1 if about (cos φ, -sin φ)."""
    zero_ppm_hz: Real | None = None
    """The offset, on the console's scale, of 0 ppm."""

    @property
    def nutation_hz(self) -> float:
        """At the calibrated power."""
        return 0.25e6 / self.pulse90_us

    @property
    def max_nutation_hz(self) -> float:
        if self.max_power_w is not None and self.power_w is not None:
            return self.nutation_hz * math.sqrt(self.max_power_w / self.power_w)
        if self.max_power_db is not None and self.power_db is not None:
            return self.nutation_hz * 10 ** ((self.max_power_db - self.power_db) / 20)
        return self.nutation_hz


class GradientCoil(Table):
    """The z coil. Percentages are of its full scale."""

    gauss_per_cm: Annotated[Real, Field(gt=0, le=5000)]
    """At full scale."""
    max_percent: Annotated[Real, Field(gt=0, le=100)] = 60.0
    max_length_ms: Annotated[Real, Field(ge=0.1, le=100)] = 3.0
    max_duty_cycle: Annotated[Real, Field(gt=0, le=1)] = 0.03
    """The part of a scan, recycle delay included, for which the coil may be on."""
    recovery_us: Annotated[Real, Field(ge=10, le=100_000)] = 300.0
    """Left after each gradient, for eddy currents to die."""
    sample_cm: Annotated[Real, Field(ge=0.1, le=10)] = 1.8
    """The length of sample that the receiver coil sees."""
    full_scale_dac: Annotated[Whole, Field(ge=1, le=32767)] = 32767
    """Varian: the level at full scale, which is 2047 on a Performa I."""


class Profile(Table):
    vendor: Annotated[Literal["bruker", "varian"], Keyword]
    field_mhz_1h: Annotated[Real, Field(ge=1, le=2000)]
    calibrated: bool = False
    note: str = ""
    costs: Costs = Field(default_factory=Costs)
    limits: Limits = Field(default_factory=Limits)
    channels: Annotated[dict[str, Channel], ByNucleus]
    gradient: GradientCoil | None = None

    @field_validator("channels", mode="before")
    @classmethod
    def _no_decibels_on_bruker(cls, channels: object, info: ValidationInfo) -> object:
        """Before the values are checked, since TopSpin's decibels are not in a Varian's range."""
        if info.data.get("vendor") == "bruker" and isinstance(channels, dict):
            for nucleus, channel in channels.items():
                for key in channel if isinstance(channel, dict) else ():
                    name = str(key).strip().lower()
                    if name in ("power_db", "max_power_db") and channel[key] is not None:
                        raise ValueError(
                            f"{nucleus} has {name}, but a Bruker's powers are in watts: use "
                            f"{name.removesuffix('db')}w, as TopSpin shows it under PLW"
                        )
        return channels

    @model_validator(mode="after")
    def _powers_in_the_vendors_unit(self) -> Self:
        own, other = ("power_w", "power_db") if self.vendor == "bruker" else ("power_db", "power_w")
        for nucleus, channel in self.channels.items():
            if getattr(channel, own) is None:
                raise ValueError(
                    f"channels.{nucleus}.{own}: this key is missing. "
                    "Add the power at which pulse90_us was calibrated"
                )
            if getattr(channel, f"max_{other}") is not None:
                raise ValueError(f"channels.{nucleus}.max_{other}: on {self.vendor}, use max_{own}")
        return self

    def phase_sense(self, nucleus: str) -> int:
        """The channel's setting, or else the vendor's usual sense, which is unverified."""
        usual = 1 if (self.vendor == "bruker") == (GAMMA_RATIO[nucleus] > 0) else -1
        return self.channels[nucleus].phase_sense or usual

    def watts(self, nucleus: str, nutation_hz: float) -> float:
        """The power that gives a nutation rate, for a linear amplifier.

        A Varian channel without `power_w` is taken to give 50 W (1H, 3H, 19F) or 300 W at 63 dB.
        """
        channel = self.channels[nucleus]
        full_w = 50.0 if GAMMA_RATIO[nucleus] > 0.9 else 300.0
        power_w = channel.power_w or full_w * 10 ** (
            ((channel.power_db or 0) - VARIAN_FULL_DB) / 10
        )
        return power_w * (nutation_hz / channel.nutation_hz) ** 2
