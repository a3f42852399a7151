"""`report.html`: one file with no script and no outside resource. All text in it is escaped."""

from collections.abc import Iterator

import numpy as np
from jinja2 import Environment, FileSystemLoader, StrictUndefined

from nmrplan.inputs.lab import BUNDLE
from nmrplan.reconstruction.result import MEASURES, Result, fitted_parameters, measures
from nmrplan.reconstruction.run import POOR_FIT, Outcome
from nmrplan.report import figures
from nmrplan.spins.gates import describe_gates
from nmrplan.version import __version__

REPORT = "report.html"
_PARAMETERS = {
    "offset_hz": "Offset from the carrier (Hz)",
    "coupling_hz": "Coupling (Hz)",
    "width_hz": "Line width (Hz)",
    "phase_deg": "Zero-order phase (°)",
    "delay_us": "First-order phase, as a delay beyond the dead time (µs)",
    "scale": "Scale (receiver units)",
}


def summary(result: Result) -> Iterator[str]:
    """The main figures as lines for a terminal, in ASCII apart from users' names."""
    for state in result.states:
        deviation = state.deviation
        count = len(deviation.paulis) - len(deviation.undetermined)
        errors = f", with errors up to {np.nanmax(deviation.errors):.2g}" if count else ""
        yield f"{deviation.name}: {count} of {len(deviation.paulis)} Paulis determined{errors}"
        for key, found in measures(state).items():
            text = figures.with_error(found).replace("±", "+/-").replace("−", "-")
            yield f"  {MEASURES[key]}: {text}"


def _plots(outcomes: tuple[Outcome, ...]) -> dict[int, figures.Plot]:
    """The spectra of one preparation and one nucleus share a scale."""
    heights: dict[tuple[str | None, str], float] = {}
    traces = [(o.experiment, o.trace) for o in outcomes if o.trace is not None]
    for experiment, trace in traces:
        key = experiment.preparation, experiment.nucleus
        heights[key] = max(heights.get(key, 1e-300), np.abs([trace.data, trace.fit]).max())
    return {e.expno: figures.plot(trace, heights[e.preparation, e.nucleus]) for e, trace in traces}


def render_report(result: Result) -> bytes:
    environment = Environment(
        loader=FileSystemLoader(BUNDLE / "templates"),
        autoescape=True,
        undefined=StrictUndefined,
        finalize=lambda value: f"{value:z.5g}" if isinstance(value, float) else value,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        "gates": describe_gates,
        "measures": measures,
        "plain": figures.plain,
        "with_error": figures.with_error,
    }
    environment.globals |= {"figures": figures, "MEASURES": MEASURES, "POOR_FIT": POOR_FIT}
    parameters = list(fitted_parameters(result.calibration))
    page = environment.get_template("report.html.j2").render(
        result=result,
        manifest=result.manifest,
        version=__version__,
        plots=_plots(result.outcomes),
        parameters={
            title: [row[1:] for row in parameters if row[0] == kind]
            for kind, title in _PARAMETERS.items()
        },
    )
    return page.encode(errors="replace")
