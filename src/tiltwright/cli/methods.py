"""tiltwright methods"""

import shutil
import textwrap
from typing import Annotated

import typer

from tiltwright.cli.console import say, warn


def methods(name: Annotated[str | None, typer.Argument(metavar="[M]", help="Show only this one.")] = None) -> None:
    """List the methods and their settings, for --method and --set."""
    from tiltwright.align.methods import all_methods, method_named
    from tiltwright.cli.settings import PREPARATION, setting_lines
    from tiltwright.ctf.settings import CtfSettings
    from tiltwright.model.settings import Settings
    from tiltwright.prepare.settings import PreparationSettings
    from tiltwright.reconstruct.settings import VolumeSettings
    from tiltwright.workflow.export import all_formats
    from tiltwright.workflow.plugins import plugin_notices

    groups: dict[str, tuple[str, type[Settings]]] = {
        each.name: (each.summary, each.settings) for each in all_methods().values()
    }
    groups[PREPARATION] = ("How views become density before any method runs", PreparationSettings)
    groups["volume"] = ("For 'tiltwright reconstruct'", VolumeSettings)
    groups["ctf"] = ("For 'tiltwright ctf'", CtfSettings)
    for format, each in all_formats().items():
        if each.settings is not Settings or each.is_plugin:
            groups[format] = (f"For 'tiltwright export --format {format}'", each.settings)
    width = min(shutil.get_terminal_size().columns, 120)
    for group in groups if name is None else [name if name in groups else method_named(name).name]:
        summary, settings = groups[group]
        say(f"{group}: {summary}")
        for assignment, meaning in setting_lines(group, settings):
            say(textwrap.fill(meaning, width, initial_indent=f"  {assignment:<36} ", subsequent_indent=" " * 39))
        say("")
    for notice in plugin_notices():
        warn(notice)
