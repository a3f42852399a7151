"""All that a reconstruction found, and its stored form: `result.json` and the matrices."""

import io
import json
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from nmrplan.queue.manifest import Manifest
from nmrplan.reconstruction.calibration.fit import Calibration
from nmrplan.reconstruction.calibration.model import LOG_GAIN
from nmrplan.reconstruction.run import Outcome
from nmrplan.reconstruction.states import Measured, State
from nmrplan.spins.dynamics import Matrix
from nmrplan.version import __version__

FORMAT = 1
RESULT = "result.json"
MEASURES = {
    "fidelity": "Fidelity",
    "physical_fidelity": "Fidelity of the nearest physical state",
    "overlap": "Overlap with the mixed target (not a fidelity)",
    "purity": "Purity",
    "correlation": "Correlation (not a fidelity)",
}


@dataclass(frozen=True)
class Result:
    manifest: Manifest
    calibration: Calibration
    outcomes: tuple[Outcome, ...]
    states: tuple[State, ...]
    """Of the preparations, then of the sums."""
    sums: dict[str, list[tuple[float, str]]]
    epsilon: Measured | None
    standard: str | None
    target: str | None
    warnings: tuple[str, ...]

    @property
    def simulated(self) -> bool:
        return any(outcome.simulated for outcome in self.outcomes)


def measures(state: State) -> dict[str, Measured]:
    """Those that are known, by their key in MEASURES."""
    return {key: found for key in MEASURES if (found := getattr(state, key)) is not None}


def fitted_parameters(
    calibration: Calibration,
) -> Iterator[tuple[str, str, float | None, Measured]]:
    """The kind and the owner of each, its value in the molecule file, and the fitted one."""
    model, errors = calibration.model, np.linalg.norm(calibration.spread, axis=1)
    layout, labels = model.layout, model.system.labels
    planned = layout.as_planned()
    owners = [("offset_hz", label) for label in labels]
    owners += [("coupling_hz", f"{labels[a]}-{labels[b]}") for a, b in layout.pairs]
    for k, (kind, owner) in enumerate(owners):
        if errors[k]:
            yield kind, owner, planned[k], Measured(model.values[k], errors[k])
    for before, spin, error in zip(
        layout.planned.spins, model.system.spins, errors[layout.decays], strict=True
    ):
        if error:
            width_hz = 1 / (np.pi * spin.t2_s)
            found = Measured(width_hz, width_hz * error)
            yield "width_hz", spin.label, 1 / (np.pi * before.t2_s), found
    for nucleus in layout.nuclei:
        (gain, delay_s), own = model.receiver(nucleus), errors[layout.receiver(nucleus)]
        _, phase_error, delay_error_s = own
        phase_deg = Measured(np.degrees(np.angle(gain)), np.degrees(phase_error))
        yield "phase_deg", nucleus, None, phase_deg
        yield "delay_us", nucleus, None, Measured(1e6 * delay_s, 1e6 * delay_error_s)
        yield "scale", nucleus, None, Measured(abs(gain), abs(gain) * own[LOG_GAIN])


def _state_table(state: State, stem: str, files: dict[str, bytes]) -> dict[str, Any]:
    def stored(kind: str, matrix: Matrix | None) -> str | None:
        if matrix is None:
            return None
        np.save(file := io.BytesIO(), matrix)
        files[f"{stem}.{kind}.npy"] = file.getvalue()
        return f"{stem}.{kind}.npy"

    deviation = state.deviation
    return {
        "spins": state.spins,
        "matrix": stored("deviation", deviation.matrix() if deviation.complete else None),
        "density_matrix": stored("density", state.density),
        **{key: asdict(found) for key, found in measures(state).items()},
    }


def result_files(result: Result) -> dict[str, bytes]:
    """By their path in the output folder."""
    files: dict[str, bytes] = {}
    states = []
    for state in result.states:
        deviation, name = state.deviation, state.deviation.name
        table = {"preparation": name} | _state_table(state, name, files)
        if name in result.sums:
            table["sum"] = [{"weight": w, "preparation": term} for w, term in result.sums[name]]
        table["paulis"] = {
            pauli: {"value": None, "error": None}
            if np.isnan(value)
            else {"value": value, "error": error}
            for pauli, value, error in zip(
                deviation.paulis, deviation.values, deviation.errors, strict=True
            )
        }
        if state.marginals:
            table["marginals"] = [
                _state_table(part, f"{name}@{'-'.join(part.spins)}", files)
                for part in state.marginals
            ]
        states.append(table)
    calibration: dict[str, dict[str, Any]] = {}
    for kind, owner, _, found in fitted_parameters(result.calibration):
        calibration.setdefault(kind, {})[owner] = asdict(found)
    whole = {
        "format": FORMAT,
        "version": __version__,
        "name": result.manifest.name,
        "spins": result.manifest.spins,
        "simulated": result.simulated,
        "warnings": result.warnings,
        "epsilon": result.epsilon and asdict(result.epsilon),
        "states": states,
        "calibration": calibration,
        "experiments": [
            {"expno": o.experiment.expno, "problem": o.problem, "misfit": o.misfit}
            for o in result.outcomes
        ],
    }
    return files | {RESULT: json.dumps(whole, indent=1, allow_nan=False).encode() + b"\n"}
