"""tiltwright ctf"""

from dataclasses import replace
from typing import Annotated, Any

import typer

from tiltwright.cli.console import progress_bar, say, say_facts, warn
from tiltwright.cli.options import ProjectFile


def ctf(
    project: ProjectFile,
    voltage: Annotated[float | None, typer.Option(metavar="KV", help="Default: the .mdoc's, else 300.")] = None,
    cs: Annotated[float | None, typer.Option(metavar="MM", help="The spherical aberration. Default: 2.7.")] = None,
    amplitude_contrast: Annotated[float | None, typer.Option(metavar="SHARE", help="Default: 0.07.")] = None,
    phase_shift: Annotated[bool, typer.Option("--phase-shift", help="Also fit a phase plate's shift.")] = False,
    defocus_file: Annotated[
        str | None, typer.Option(metavar="FILE", help="Store the defoci of CTFFIND, AreTomo or ctfplotter instead.")
    ] = None,
    assignments: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="ctf.NAME=VALUE", help="Any other setting, such as ctf.max_defocus=120000."),
    ] = None,
) -> None:
    """Measure the defocus of each view, and store it in the project."""
    from tiltwright.cli.settings import assigned
    from tiltwright.ctf.settings import CtfSettings
    from tiltwright.io.atomic import check_output, inputs_of, write_text
    from tiltwright.io.backups import before_replacing
    from tiltwright.workflow.ctf import ctf_facts, ctf_notes, with_ctf
    from tiltwright.workflow.project.file import PROJECT_SUFFIX, load_project, save_project
    from tiltwright.workflow.report.html import ctf_html
    from tiltwright.workflow.report.results import keep_earlier_project

    given: dict[str, Any] = {"voltage": voltage, "cs": cs, "amplitude_contrast": amplitude_contrast}
    given |= {"phase_shift": phase_shift or None, "defocus_file": defocus_file}
    settings = assigned({"ctf": CtfSettings()}, assignments or [])["ctf"]
    assert isinstance(settings, CtfSettings)
    settings = replace(settings, **{name: each for name, each in given.items() if each is not None})
    loaded, file = load_project(project), project.expanduser()
    plots = file.with_name(f"{file.name.removesuffix(PROJECT_SUFFIX)}.ctf.html")
    for each in (file, plots):
        check_output(each, inputs_of(loaded.series))
    if loaded.alignment.is_unaligned and loaded.series.axis is None:
        warn(f"The tilt axis of {loaded.series.name} is not known, so tilted views may fit badly. Align it first.")

    with progress_bar() as progress:
        measured = with_ctf(loaded, settings, progress)
    notes = keep_earlier_project(measured, file)
    save_project(measured, file)
    notes += before_replacing(plots)
    write_text(plots, ctf_html(measured))
    for note in (*ctf_notes(measured), *notes):
        warn(note)
    say(f"Stored the CTF in {file}; {plots.name} shows the fit")
    say_facts(ctf_facts(measured))
