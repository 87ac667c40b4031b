"""tiltwright batch"""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from tiltwright.cli.console import BAD_INPUT, POOR, complain, progress_bar, say, warn
from tiltwright.cli.options import Angles, Axis, Memory, Out, Scheduler, SettingsFile
from tiltwright.cli.options import Order as ExposureOrder

if TYPE_CHECKING:
    from tiltwright.workflow.batch.folder import Outcome

_FORMATS = ("mrc", "tif", "zarr")


def batch(
    paths: Annotated[
        list[Path], typer.Argument(metavar="INPUT...", help="The series, or their projects.", readable=False)
    ],
    out: Out,
    settings_file: SettingsFile = None,
    angles: Angles = None,
    axis: Axis = None,
    format: Annotated[str, typer.Option("--format", metavar="|".join(_FORMATS), help="Of the volumes.")] = "mrc",
    memory: Memory = None,
    scheduler: Scheduler = None,
    exposure_order: ExposureOrder = None,
    ctf: Annotated[bool, typer.Option("--ctf", help="Also measure the defocus, and correct the volumes.")] = False,
) -> None:
    """Align and reconstruct many series. A rerun skips those that are done."""
    from tiltwright.ctf.settings import CtfSettings
    from tiltwright.io.halves import without_by_products
    from tiltwright.model.errors import InputError
    from tiltwright.workflow.batch.folder import SUMMARY
    from tiltwright.workflow.batch.recipe import Recipe, load_recipe
    from tiltwright.workflow.batch.run import Order, run_batch
    from tiltwright.workflow.cluster import connected

    if format not in _FORMATS:
        raise InputError(f"There is no volume format called {format!r}. Choose from: {', '.join(_FORMATS)}.")
    recipe = load_recipe(settings_file) if settings_file else Recipe()
    recipe = replace(recipe, ctf=recipe.ctf or CtfSettings()) if ctf else recipe
    order = Order(recipe if axis is None else replace(recipe, axis=axis), angles, f".{format}", memory)
    order = replace(order, exposure_order=exposure_order)
    if len(series := without_by_products(paths)) < len(paths):  # as a pattern such as *.mrc brings in
        warn(f"Left out {len(paths) - len(series)} half sums, spectra or weighted copies of the other inputs.")
    summaries: list[Path | None] = []
    with connected(scheduler) as client, progress_bar() as progress:
        outcomes = run_batch(series, out, order, progress, client, summaries.append, noted=warn)
    _say_table(outcomes)
    (summary,) = summaries
    if summary is None or summary.name != SUMMARY:
        warn(f"Could not write {out / SUMMARY}. If it is open in a spreadsheet, close it and repeat the command.")
    if summary is not None:
        say(f"Wrote {out / summary.name}")
    failures = [each for each in outcomes if each.status == "failed"]
    for failure in failures:
        complain(f"{failure.series}: {failure.message}")
    if failures:
        raise typer.Exit(BAD_INPUT)
    if any(each.verdict == "poor" for each in outcomes):
        raise typer.Exit(POOR)


def _say_table(outcomes: "list[Outcome]") -> None:
    rows = [("series", "status", "verdict", "score", "error (px)")]
    for each in outcomes:
        score, error = ("" if value is None else f"{value:.3f}" for value in (each.score, each.error_px))
        rows.append((each.series, each.status, each.verdict, score, error))
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        say("  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip())
