"""tiltwright info"""

import json
from typing import TYPE_CHECKING, Annotated

import typer

from tiltwright.cli.console import say, say_facts, warn
from tiltwright.cli.options import Angles, Input
from tiltwright.model.messages import worded

if TYPE_CHECKING:
    from tiltwright.model.series import TiltSeries


def info(
    path: Input,
    angles: Angles = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object, for scripts.")] = False,
) -> None:
    """Show a series' size, angles, axis and pixel size."""
    from tiltwright.io.reading import open_series, with_user_values
    from tiltwright.workflow.project.file import load_project
    from tiltwright.workflow.report.summary import alignment_details, alignment_facts

    project = load_project(path) if path.suffix.lower() == ".json" else None
    series = with_user_values(project.series, angles) if project else open_series(path, angles)
    series.view(len(series) - 1)  # some formats show only now that they are cut short
    if as_json:
        say(json.dumps(_record(series)))
        return
    describe(series)
    if project is not None:
        assessment = project.step.assessment
        verdict = {"Verdict": assessment.verdict if assessment else "not scored"}
        say_facts(alignment_facts(project) | alignment_details(project) | verdict)


def describe(series: "TiltSeries") -> None:
    from tiltwright.workflow.report.summary import series_facts

    say(series.name)
    say_facts(series_facts(series))
    for notice in series.notices:
        warn(notice)


def _record(series: "TiltSeries") -> dict[str, object]:
    return {
        "name": series.name,
        "shape": list(series.data.shape),
        "dtype": series.data.dtype.name,
        "angles": None if series.angles is None else series.angles.tolist(),
        "axis": series.axis,
        "pixel_size": series.pixel_size,
        "sources": dict(series.sources),
        "flat": series.flat is not None,
        "dark": series.dark is not None,
        "imod_reverses_rows": series.imod_reverses_rows,
        "notices": [worded(notice, "command") for notice in series.notices],
    }
