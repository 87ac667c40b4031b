"""The settings file: how one series was aligned and reconstructed, to do the same to others (docs/clusters.md)."""

import json
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from tiltwright.align.auto.method import AutoSettings
from tiltwright.align.methods import METHODS, method_named
from tiltwright.ctf.settings import CtfSettings
from tiltwright.io.atomic import write_text
from tiltwright.io.nested import read_json
from tiltwright.model.errors import InputError
from tiltwright.model.series import is_axis_angle
from tiltwright.model.settings import Settings
from tiltwright.prepare.settings import PreparationSettings
from tiltwright.reconstruct.settings import Placement, VolumeSettings
from tiltwright.workflow.project.history import Project
from tiltwright.workflow.project.local_motion import is_switched_off
from tiltwright.workflow.project.steps import is_by_method
from tiltwright.workflow.report.summary import lineage

FORMAT = "tiltwright-settings"
FORMAT_VERSION = 1

AnySettings = TypeVar("AnySettings", bound=Settings)


def _automatic() -> tuple[tuple[str, Settings], ...]:
    return (("auto", METHODS["auto"].settings()),)


@dataclass(frozen=True)
class Recipe:
    preparation: PreparationSettings = field(default_factory=PreparationSettings)
    steps: tuple[tuple[str, Settings], ...] = field(default_factory=_automatic)
    """Methods and their settings, in order."""
    volume: VolumeSettings = field(default_factory=VolumeSettings)
    axis: float | None = None
    """Degrees, in place of each series' own."""
    ctf: CtfSettings | None = None
    """How to measure the defocus after aligning, or None not to."""

    @classmethod
    def of(cls, project: Project, volume: VolumeSettings) -> "Recipe":
        """The methods that led to the current step. What was drawn on this specimen, or fitted to it, is left out."""
        steps = tuple(
            (step.action, _undrawn(method_named(step.action).settings.from_dict(step.settings)))
            for step in lineage(project)
            if is_by_method(step)
        )
        if volume.is_positioned:
            volume = replace(volume.placed(Placement()), flatten=True)
        # An axis that the user typed or turned round carries the hand, which holds for the whole microscope.
        chosen = project.series.is_given("axis") or any(step.action == "mirrored" for step in lineage(project))
        axis = round((project.alignment.axis + 180) % 360 - 180, 2) if chosen else None
        recipe = cls(_undrawn(project.preparation), steps or _automatic(), _undrawn(volume), axis, _ctf_of(project))
        return recipe.with_local_motion(False) if is_switched_off(project) else recipe

    def with_local_motion(self, wanted: bool) -> "Recipe":
        steps = tuple(
            (name, replace(settings, local=wanted) if isinstance(settings, AutoSettings) else settings)
            for name, settings in self.steps
            if wanted or name != "local"
        )
        return replace(self, steps=steps or (("auto", AutoSettings(local=wanted)),))

    def volume_for(self, project: Project) -> VolumeSettings:
        """These settings replace the whole of a project's placement except its crop, unless they have their own."""
        return replace(self.volume, crop=self.volume.crop or project.crop)

    def to_dict(self) -> dict[str, Any]:
        return {
            "format": FORMAT,
            "version": FORMAT_VERSION,
            "axis": self.axis,
            "preparation": self.preparation.to_dict(),
            "steps": [{"method": name, "settings": settings.to_dict()} for name, settings in self.steps],
            "volume": self.volume.to_dict(),
        } | ({} if self.ctf is None else {"ctf": self.ctf.to_dict()})


def save_recipe(recipe: Recipe, path: Path, inputs: tuple[Path, ...] = ()) -> None:
    write_text(path, json.dumps(recipe.to_dict(), indent=2) + "\n", inputs)


def load_recipe(path: Path) -> Recipe:
    """Whatever the file leaves out has its default."""
    way_out = "Save one in the window, with Export > Settings for a batch."
    try:
        record = read_json(path)
    except ValueError as error:
        raise InputError(f"{path.name} is not valid JSON ({error}). {way_out}") from error
    if not isinstance(record, dict) or record.get("format") != FORMAT:
        raise InputError(f"{path.name} is not a settings file. {way_out}")
    if type(version := record.get("version", FORMAT_VERSION)) is not int or version < 1:
        raise InputError(f"{path.name}: the version must be a whole number, such as {FORMAT_VERSION}, not {version!r}.")
    if version > FORMAT_VERSION:
        raise InputError(f"{path.name} has format version {version}. Upgrade Tiltwright to read it.")
    if unknown := sorted(record.keys() - Recipe(ctf=CtfSettings()).to_dict().keys()):
        raise InputError(
            f"{path.name} has an entry {unknown[0]!r}. Its parts are axis, preparation, steps, ctf, volume."
        )
    axis = record.get("axis")
    if axis is not None and (isinstance(axis, bool) or not is_axis_angle(axis)):
        raise InputError(f"{path.name}: the axis must be null or from -360 to 360 degrees, not {axis!r}.")
    try:
        steps = tuple(map(_step, record.get("steps", [])))
        preparation = PreparationSettings.from_dict(record.get("preparation", {}))
        volume = VolumeSettings.from_dict(record.get("volume", {}))
        ctf = None if record.get("ctf") is None else CtfSettings.from_dict(record["ctf"])
        return Recipe(preparation, steps or _automatic(), volume, axis, ctf)
    except InputError as error:
        raise InputError(f"{path.name}: {error}") from error
    except (KeyError, TypeError, AttributeError) as error:
        raise InputError(f"{path.name} is damaged ({error!r}). {way_out}") from error


def _ctf_of(project: Project) -> CtfSettings | None:
    """The optics hold for the whole microscope. Another program's defoci belong to this series alone."""
    ctf = project.ctf
    if ctf is None or ctf.fit is None:
        return None
    return CtfSettings(**vars(ctf.optics), phase_shift=bool(np.nan_to_num(ctf.phases).any()))


def _step(record: Any) -> tuple[str, Settings]:
    if not isinstance(record, dict) or record.keys() - {"settings"} != {"method"}:
        raise InputError(f'A step is {{"method": NAME, "settings": {{...}}}}, not {json.dumps(record)}.')
    return record["method"], method_named(record["method"]).settings.from_dict(record.get("settings", {}))


def _undrawn(settings: AnySettings) -> AnySettings:
    drawn = {each.name for each in fields(settings) if each.metadata["control"].hidden}
    return settings.from_dict({name: value for name, value in settings.to_dict().items() if name not in drawn})
