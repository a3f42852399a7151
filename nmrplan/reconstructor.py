"""From a queue and its raw data to the states, with error bars."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from nmrplan.durable import write_files
from nmrplan.errors import InputError
from nmrplan.inputs.lab import Lab
from nmrplan.inputs.states import load_state
from nmrplan.queue.manifest import Manifest, load_manifest
from nmrplan.queue.publish import staged
from nmrplan.reconstruction.estimates import Estimate, Quantity, weighted_sum
from nmrplan.reconstruction.result import RESULT, Result, result_files
from nmrplan.reconstruction.run import analyse
from nmrplan.reconstruction.states import (
    Measured,
    State,
    correlation,
    describe,
    pseudo_pure_scale,
    standard_state,
)
from nmrplan.reconstruction.sums import parse_sum
from nmrplan.report.page import REPORT, render_report
from nmrplan.simulation.playback import load_playback
from nmrplan.spins.basis import indices, to_matrix
from nmrplan.spins.dynamics import Matrix
from nmrplan.vendors.fid import raw_format

MAX_TARGETS = 4**6 - 1
_LEAST_STANDARD_CORRELATION = 0.9


def _target(manifest: Manifest, reference: str | None) -> Matrix | None:
    """A density matrix, or a deviation matrix if that is what was given."""
    spins = len(manifest.spins)
    if reference is not None:
        given = load_state(reference, spins, Path(), Lab())
        matrix = np.outer(given, given.conj()) if given.ndim == 1 else given
        trace = np.trace(matrix).real
        return matrix / trace if trace > 1e-6 * np.abs(matrix).max() else matrix
    if not manifest.target_state:
        return None
    weights = {"I" * spins: 1.0} | manifest.target_state
    return to_matrix(indices(weights), np.array([*weights.values()]) / 2**spins, spins)


def _scale_of(standard: Estimate, warnings: list[str]) -> Quantity | None:
    scale = pseudo_pure_scale(standard)
    if scale is None or abs(scale.value) <= 3 * scale.error:
        warnings.append(
            f"The standard {standard.name} does not fix the scale ε: too little of it is "
            "determined, or it has no signal. Give --epsilon for a density matrix and a fidelity."
        )
        return None
    likeness = correlation(standard, standard_state(standard))
    if likeness is not None and abs(likeness.value) < _LEAST_STANDARD_CORRELATION:
        warnings.append(
            f"The standard {standard.name} is far from a pseudo-pure state (correlation "
            f"{abs(likeness.value):.2f}), so ε and all that rests on it are doubtful."
        )
    return scale


def _state(
    manifest: Manifest, deviation: Estimate, scale: Quantity | None, target: Matrix | None
) -> State:
    marginals = (
        describe(tuple(part), deviation.reduced([*map(manifest.spins.index, part)]), scale, None)
        for part in manifest.subsystems
    )
    whole = describe(tuple(manifest.spins), deviation, scale, target)
    return replace(whole, marginals=tuple(marginals))


def _check_scale(epsilon: float | None, standard: str | None, names: list[str]) -> None:
    if epsilon is not None and standard is not None:
        raise InputError("--epsilon and --standard both set the scale ε. Give one of them.")
    if epsilon is not None and not 1e-12 < abs(epsilon) < 1e12:
        raise InputError(f"--epsilon {epsilon:g} is not a scale. Give a finite number, not zero.")
    if standard is not None and standard not in names:
        raise InputError(f"--standard {standard!r} is not a preparation. Use {', '.join(names)}.")


def find_states(
    queue: Path,
    data: Path,
    *,
    epsilon: float | None = None,
    standard: str | None = None,
    target: str | None = None,
    sums: Sequence[str] = (),
) -> Result:
    """The keywords are the options of `nmrplan reconstruct`. Nothing is written."""
    manifest = load_manifest(queue)
    raw_format(manifest.vendor)
    if not data.is_dir():
        raise InputError(f"{data} is not a folder. Name the one with the numbered experiments.")
    if len(manifest.targets) > MAX_TARGETS:
        raise InputError(
            f"{queue} has {len(manifest.targets)} targets, and up to {MAX_TARGETS} are solved for "
            "at once. Plan marginals, or a list of Paulis."
        )
    names, terms = [record.name for record in manifest.preparations], {}
    for text in sums:
        name, terms[name] = parse_sum(text, names)
        names.append(name)
    _check_scale(epsilon, standard, names)
    playback, wanted = load_playback(queue, manifest), _target(manifest, target)

    with threadpool_limits(1):  # on matrices this small, threads wait more than they work
        run = analyse(playback, data)
    estimates, warnings = dict(run.estimates), list(run.warnings)
    for name, parts in terms.items():
        estimates[name] = weighted_sum(name, [(weight, estimates[part]) for weight, part in parts])
    scale = None if epsilon is None else Quantity(epsilon, {})
    if standard is not None:
        scale = _scale_of(estimates[standard], warnings)
    states = tuple(_state(manifest, estimate, scale, wanted) for estimate in estimates.values())
    for state in states if scale is not None else ():
        if any(part.unphysical for part in (state, *state.marginals)):
            warnings.append(
                f"{state.deviation.name} is far from any physical state at this scale, so its "
                "density matrix and purity say little. Check ε."
            )
    for state in states if wanted is not None else ():
        if not (state.correlation or state.fidelity or state.overlap):
            warnings.append(
                f"{state.deviation.name} is not compared with the target, which needs Paulis "
                "that were not planned or are not determined."
            )
    if target is None and wanted is not None:
        target = str(manifest.inputs.request.get("tomography", {}).get("target", "as planned"))
    return Result(
        manifest=manifest,
        calibration=run.calibration,
        outcomes=run.outcomes,
        states=states,
        sums=terms,
        epsilon=None if scale is None else Measured(scale.value, scale.error),
        standard=standard,
        target=target,
        warnings=tuple(warnings),
    )


def reconstruct(
    queue: Path,
    data: Path,
    out: Path,
    *,
    epsilon: float | None = None,
    standard: str | None = None,
    target: str | None = None,
    sums: Sequence[str] = (),
    overwrite: bool = False,
) -> Result:
    """Write result.json, the matrices and report.html as the folder `out`, whole or not at all."""
    if any(kept.resolve().is_relative_to(out.resolve()) for kept in (queue, data)):
        raise InputError(f"{out} holds the queue or the data. Choose a new folder for --out.")
    with staged(out, replace_if_it_holds=RESULT if overwrite else None) as draft:
        result = find_states(
            queue, data, epsilon=epsilon, standard=standard, target=target, sums=sums
        )
        write_files(draft, result_files(result) | {REPORT: render_report(result)})
    return result
