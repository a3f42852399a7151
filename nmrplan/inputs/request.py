"""The request file as it is written, before its names and paths are followed."""

import re
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from nmrplan.inputs.fields import (
    ByNucleus,
    GateRows,
    Keyword,
    Listed,
    Name,
    Positive,
    Real,
    Reference,
    Table,
    Text,
    Whole,
)
from nmrplan.inputs.profile import Scans

MAX_PREPARATIONS = 64
MAX_GATES = 200
Task = Literal["full", "paulis", "marginals", "fidelity"]
_TASK_KEYS: dict[str, Task] = {
    "paulis": "paulis",
    "max_weight": "marginals",
    "subsystems": "marginals",
    "target": "fidelity",
}
Labels = Annotated[tuple[Text, ...], Listed, Field(min_length=1)]
_Hyphenated = BeforeValidator(
    lambda value: re.sub(r"^pseudo[-_ ]?", "pseudo-", str(value).strip().lower())
)


class Tomography(Table):
    task: Annotated[Task, Keyword] = "full"
    paulis: Labels | None = None
    max_weight: Annotated[Whole, Field(ge=1)] | None = None
    subsystems: Annotated[tuple[Labels, ...], Field(min_length=1)] | None = None
    target: Reference | None = None
    observe: Labels | None = None
    readouts: Annotated[Literal["auto", "rotations", "swaps", "entangling"], Keyword] = "auto"
    resolution_hz: Annotated[Real, Field(ge=0.001)] | None = None
    max_gate_t2_fraction: Annotated[Positive, Field(le=10)] = 0.1

    @model_validator(mode="after")
    def _keys_fit_the_task(self) -> Self:
        given = [key for key in _TASK_KEYS if getattr(self, key) is not None]
        wanted = [key for key, task in _TASK_KEYS.items() if task == self.task]
        for key in given:
            if key not in wanted:
                raise ValueError(
                    f'{key} has no meaning for task = "{self.task}". '
                    f'Set task = "{_TASK_KEYS[key]}", or remove {key}'
                )
        if wanted and len(given) != 1:
            raise ValueError(f'task = "{self.task}" needs {" or else ".join(wanted)}')
        return self


class PreparationEntry(Table):
    name: Name
    start: Annotated[Literal["thermal", "pseudo-pure"], _Hyphenated] = "thermal"
    block: Name | None = None
    gates: Annotated[GateRows, Field(max_length=MAX_GATES)] = ()
    target: Reference | None = None

    @model_validator(mode="after")
    def _one_start(self) -> Self:
        if self.block and self.start != "thermal":
            raise ValueError("a block makes its own start. Give either start or block")
        return self


class Solver(Table):
    time_limit_s: Positive | None = None
    seed: Annotated[Whole, Field(ge=0, lt=2**63)] = 0
    engine: Annotated[Literal["auto", "rc2", "greedy"], Keyword] = "auto"


class AcquisitionSettings(Table):
    recycle_s: Annotated[Real, Field(ge=0.01, le=86400)] | None = None
    time_s: Annotated[Real, Field(ge=0.01, le=60)] | None = None
    scans: Annotated[dict[str, Scans], ByNucleus] = Field(default_factory=dict)


class Verification(Table):
    min_fidelity: Annotated[Real, Field(ge=0, lt=1)] = 0.98
    allow_unverified: bool = False


class Request(Table):
    name: Name | None = None
    note: Text = ""
    molecule: Any
    """A name, a path or a table: `inputs.job` tells which."""
    spectrometer: Reference
    tomography: Tomography = Field(default_factory=Tomography)
    preparation: Annotated[
        tuple[PreparationEntry, ...], Listed, Field(max_length=MAX_PREPARATIONS)
    ] = ()
    solver: Solver = Field(default_factory=Solver)
    acquisition: AcquisitionSettings = Field(default_factory=AcquisitionSettings)
    verification: Verification = Field(default_factory=Verification)

    @model_validator(mode="after")
    def _distinct_preparations(self) -> Self:
        names = [entry.name.casefold() for entry in self.preparation]
        for entry in self.preparation:
            if names.count(entry.name.casefold()) > 1:
                raise ValueError(f"preparation: the name {entry.name!r} is used twice. Rename one")
        return self
