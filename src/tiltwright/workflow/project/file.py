"""The project file: JSON that holds the whole history and refers to the data (docs/project-file.md)."""

import json
import os
import zlib
from collections.abc import Mapping
from dataclasses import fields, replace
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from tiltwright.io.atomic import atomic_write, check_output, inputs_of, require_space, write_text
from tiltwright.io.folder import files_of_views, read_folder
from tiltwright.io.folder_layout import folder_of_views
from tiltwright.io.lazy import LazyStack, checksum, reading, view_checksum
from tiltwright.io.members import with_member
from tiltwright.io.nested import read_json
from tiltwright.io.reading import open_views
from tiltwright.io.recorded import with_files
from tiltwright.model.alignment import Alignment
from tiltwright.model.ctf import Ctf
from tiltwright.model.errors import InputError
from tiltwright.model.messages import Message, MessageKind
from tiltwright.model.motion import Motion
from tiltwright.model.result import Assessment, Curve, Finding
from tiltwright.model.series import TiltSeries
from tiltwright.model.tracks import Tracks
from tiltwright.prepare.choices import Choices
from tiltwright.prepare.settings import PreparationSettings
from tiltwright.reconstruct.settings import Placement
from tiltwright.workflow.project.drawings import Drawing
from tiltwright.workflow.project.history import Project, Step

PROJECT_SUFFIX = ".tiltwright.json"
FORMAT = "tiltwright-project"
FORMAT_VERSION = 3

_MAX_BYTES = 2 * 1024**3
_BYTES_CHECKED_AT_ONCE = 256 * 1024**2
_SERIES_FIELDS = ("name", "angles", "axis", "pixel_size", "sources", "notices", "imod_reverses_rows")
_EXPOSURE_FIELDS = ("exposure_order", "doses")
_KINDS_IN_VERSION_1: dict[str, MessageKind] = {
    "given by the user": "given",
    "Stopped early:": "unrepeatable",
    "were painted by hand": "unrepeatable",
}
_DAMAGE = (KeyError, IndexError, TypeError, ValueError, AttributeError, OverflowError)

Record = dict[str, Any]


def save_project(project: Project, path: Path | str) -> None:
    """Write the project. A series that has no file of its own is stored beside it, unchanged."""
    path, series = Path(path), project.series
    check_output(path, inputs_of(series))
    checksums = [view_checksum(series.data, index) for index in range(len(series))]
    data = series.data.path if isinstance(series.data, LazyStack) and series.path else None
    if data is None or _is_borrowed(data, path):
        data = _store_views(series, checksums, path)
    tracks = list({id(step.tracks): step.tracks for step in project.history if step.tracks is not None}.values())
    # The folder may gain files, or hold some that were left out.
    files = files_of_views(series.data) if data == series.path and data.is_dir() else None
    described: Record = {"path": _relative(data, path), "shape": series.data.shape, "checksums": checksums}
    described["member"] = series.member if data == series.path else None
    record = {
        "format": FORMAT,
        "version": FORMAT_VERSION,
        "written_by": f"tiltwright {version('tiltwright')}",
        "data": described | ({} if files is None else {"files": [file.name for file in files]}),
        "series": {name: getattr(series, name) for name in (*_SERIES_FIELDS, *_EXPOSURE_FIELDS)},
        "other_inputs": [_relative(file, path) for file in inputs_of(series) if data not in (file, file.parent)],
        "preparation": project.preparation,
        "choices": project.choices,
        "placement": project.placement,
        "current": project.current,
        "history": [
            _fields(step) | {"tracks": None if step.tracks is None else tracks.index(step.tracks)}
            for step in project.history
        ],
        "tracks": tracks,
        "drawings": project.drawings,
        "ctf": project.ctf,
    }
    write_text(path, _json(record) + "\n", inputs_of(series))


def load_project(path: Path | str) -> Project:
    """Read a project and open its series, refusing data that has changed."""
    path = Path(path).expanduser().absolute()
    record = _read_record(path)
    try:
        views = _recorded_views(record["data"], path)
        known = {name: record["series"][name] for name in _SERIES_FIELDS}
        known |= {name: record["series"].get(name) for name in _EXPOSURE_FIELDS}  # version 1 has none
        known |= {"notices": tuple(map(_message, known["notices"]))}
        known |= {"sources": {name: _message(source) for name, source in known["sources"].items()}}
        series = with_files(views.replace(**known), *(_absolute(each, path) for each in record["other_inputs"]))
        history = _history(record, len(series))
        if series.angles is not None:  # the file may hold them as the stage wrapped them
            history = tuple(replace(step, alignment=step.alignment.on_turn_of(series.angles)) for step in history)
        current = range(len(history))[record["current"]]
        placement = Placement.from_dict(record.get("placement", {}))
        preparation = PreparationSettings.as_stored(record["preparation"])
        choices = Choices.from_record(record["choices"], len(series)) if record.get("choices") else None
        ctf = Ctf.from_record(record["ctf"], len(series)) if record.get("ctf") else None  # from version 3
        return Project(series, history, current, preparation, placement, _drawings(record), choices, ctf)
    except _DAMAGE as error:
        raise _damaged(path, error) from error


def is_project_path(path: Path) -> bool:
    return path.name.endswith(PROJECT_SUFFIX)


def as_project_path(path: Path) -> Path:
    """Return the path with the project's ending, however much of it was typed."""
    return path.with_name(path.name.removesuffix(".json").removesuffix(".tiltwright") + PROJECT_SUFFIX)


def load_step(path: Path) -> tuple[Step, tuple[int, int]]:
    """The current step of a project and the shape of its views, whether or not its data is at hand."""
    record = _read_record(path)
    try:
        views, rows, columns = map(int, record["data"]["shape"])
        return _history(record, views)[record["current"]], (rows, columns)
    except _DAMAGE as error:
        raise _damaged(path, error) from error


def alignments_in(path: Path) -> list[Alignment]:
    """Return the alignments of every step of a project file, or none if it cannot be read."""
    try:
        record = _read_record(path)
        return [step.alignment for step in _history(record, record["data"]["shape"][0])]
    except (InputError, *_DAMAGE):
        return []


def is_carried_on(path: Path, project: Project) -> bool:
    """Whether `project` holds all the work of the project file `path`, so that replacing the file loses nothing."""
    try:
        record = _read_record(path)
        history = _history(record, record["data"]["shape"][0])
        placed = Placement.from_dict(record.get("placement", {})) != Placement()
        drawn = {each.role for each in _drawings(record)}
    except (InputError, *_DAMAGE):
        return False
    if drawn - {each.role for each in project.drawings} or (record.get("ctf") and project.ctf is None):
        return False
    return (not placed or project.placement != Placement()) and all(
        any(step.alignment == kept.alignment for kept in project.history) for step in history
    )


def _damaged(path: Path, error: Exception) -> InputError:
    cause = f"{error} is missing" if isinstance(error, KeyError) else str(error)
    return InputError(f"The project file {path.name} is damaged ({cause}). Restore a copy, or align again.")


def _read_record(path: Path) -> Record:
    wrong = InputError(f"{path.name} is not a project file. Give the NAME{PROJECT_SUFFIX} that aligning wrote.")
    if path.exists() and path.suffix.lower() != ".json":
        raise wrong
    try:
        record = read_json(path, _MAX_BYTES)
    except json.JSONDecodeError as error:
        raise _damaged(path, error) if FORMAT in error.doc else wrong from error
    except ValueError as error:
        raise _damaged(path, error) from error
    if not isinstance(record, dict) or record.get("format") != FORMAT:
        raise wrong
    if not isinstance(record.get("version"), int) or record["version"] < 1:
        raise _damaged(path, ValueError("its version is not a whole number"))
    if record["version"] > FORMAT_VERSION:
        raise InputError(
            f"{path.name} has format version {record['version']}, from a newer Tiltwright; this one reads up to "
            f"version {FORMAT_VERSION}. Upgrade Tiltwright to open it."
        )
    return record


def _recorded_views(data: Record, project: Path) -> TiltSeries:
    expected = _absolute(data["path"], project)
    found = next((each for each in (expected, project.parent / expected.name) if each.exists()), None)
    if found is None:
        raise InputError(
            f"The data of {project.name} is missing: there is no {expected}. Put it back, or beside the project file."
        )
    if "files" in data:
        with reading(found.name):
            views = read_folder(found, [folder_of_views(found) / Path(name).name for name in data["files"]])
    else:
        views = open_views(with_member(found, data.get("member")))  # from version 3
    _require_shape(views, data["shape"], project)
    stack = views.data
    assert isinstance(stack, LazyStack)
    stack.checksums = dict(zip(range(len(stack)), data["checksums"], strict=True))
    # Reading a view checks it. Those of a large series that are skipped here are checked when they are used.
    for index in range(0, len(stack), 1 + stack.size * stack.dtype.itemsize // _BYTES_CHECKED_AT_ONCE):
        stack[index]
    return views


def _require_shape(views: TiltSeries, shape: list[int], project: Path) -> None:
    if tuple(shape) != views.data.shape:
        raise InputError(
            f"{views.path} has changed or is another series: its shape is {views.data.shape}, but {project.name} was "
            f"made for {tuple(shape)}. Restore the data, or align again."
        )


def _history(record: Record, views: int) -> tuple[Step, ...]:
    tracks = [_tracks(each, views) for each in record["tracks"]]
    history = tuple(_step(each, tracks) for each in record["history"])
    for index, step in enumerate(history):
        if len(step.alignment) != views or not (step.parent is None or 0 <= step.parent < index):
            raise ValueError(f"step {index} does not fit the series")
    return history


def _step(record: Record, tracks: list[Tracks]) -> Step:
    if not (isinstance(record["action"], str) and record["action"]):
        raise ValueError("a step has no action")
    curves = {name: Curve(**each | {"values": _floats(each["values"])}) for name, each in record["curves"].items()}
    converted: Record = {
        "alignment": _alignment(record["alignment"]),
        "settings": {name: _tuples(value) for name, value in record["settings"].items()},
        "assessment": record["assessment"] and _assessment(record["assessment"]),
        "notes": tuple(map(_message, record["notes"])),
        "curves": curves,
        "tracks": None if record["tracks"] is None else tracks[record["tracks"]],
    }
    if record["preparation"] is not None:
        converted["preparation"] = PreparationSettings.as_stored(record["preparation"])
    return Step(**record | converted)


def _alignment(record: Record) -> Alignment:
    motion = record.get("motion")  # version 1 has none
    converted: Record = {"motion": motion and Motion(**motion)}
    return Alignment(**record | converted)


def _drawings(record: Record) -> tuple[Drawing, ...]:
    return tuple(map(Drawing.from_record, record.get("drawings", ())))  # version 1 has none


def _tracks(record: Record, views: int) -> Tracks:
    positions, fixed = _floats(record["positions"]).reshape(-1, views, 2), np.reshape(record["fixed"], (-1, views))
    return Tracks(positions, fixed, record["diameter"])


def _assessment(record: Record) -> Assessment:
    converted: Record = {name: _tuples(value) for name, value in record.items()}
    converted |= {name: _floats(record[name])[()] for name in ("score", "error", "view_scores", "view_errors")}
    converted["findings"] = tuple(
        Finding(**each | {"views": tuple(each["views"]), "angles": tuple(each["angles"])})
        for each in record.get("findings", ())  # version 1 has only the reasons
    )
    return Assessment(**converted)


def _message(record: Record | str) -> str:
    if isinstance(record, dict):
        return Message(**record)
    # Version 1 stored no kinds, and had these fixed words for them.
    kind = next((kind for words, kind in _KINDS_IN_VERSION_1.items() if words in record), None)
    return record if kind is None else Message(record, kind=kind)


def _floats(values: Any) -> Any:
    """JSON has no NaN, so null stands for it."""
    return np.array(values, float)


def _tuples(value: Any) -> Any:
    return tuple(_tuples(each) for each in value) if isinstance(value, list) else value


def _fields(value: Any) -> Record:
    return {field.name: getattr(value, field.name) for field in fields(value)}


def _json(value: Any, indent: str = "") -> str:
    """One entry a line, and each array on one line, so that the file can be read and compared."""
    inner = indent + "  "
    if hasattr(value, "__dataclass_fields__"):
        value = _fields(value)
    if isinstance(value, Message):
        value = {"text": str(value)} | {name: each for name, each in vars(value).items() if each != value}
    if isinstance(value, Mapping) and value:
        entries = (f"{inner}{json.dumps(name)}: {_json(each, inner)}" for name, each in value.items())
        return "{\n" + ",\n".join(entries) + f"\n{indent}}}"
    records = dict | Tracks | Finding | Message | Drawing
    if isinstance(value, list | tuple) and any(isinstance(each, records) for each in value):
        return "[\n" + ",\n".join(inner + _json(each, inner) for each in value) + f"\n{indent}]"
    if isinstance(value, float | np.floating) or (isinstance(value, np.ndarray) and value.dtype.kind == "f"):
        value = np.where(np.isfinite(value), np.asarray(value, object), None)  # type: ignore[call-overload]
    return json.dumps(value, default=lambda each: each.tolist() if hasattr(each, "tolist") else dict(each))


def _store_views(series: TiltSeries, checksums: list[int], project: Path) -> Path:
    """The name holds a checksum, so saving again costs nothing and never takes the data of an older project."""
    from tiltwright.io.hdf5 import write_exchange

    corrections = [frame is not None and checksum(np.asarray(frame)) for frame in (series.flat, series.dark)]
    corrections += [checksum(flat.image) for flat in series.timed_flats]
    content = zlib.crc32(repr((series.data.shape, series.data.dtype.str, checksums, corrections)).encode())
    target = project.with_name(f"{project.name.removesuffix(PROJECT_SUFFIX)}.views-{content:08x}.h5")
    if not target.exists():
        require_space(target, int(np.prod(series.data.shape)) * series.data.dtype.itemsize)
        with atomic_write(target) as temporary:
            write_exchange(temporary, series)
    return target


def _is_borrowed(data: Path, project: Path) -> bool:
    """Views stored for a project elsewhere, such as an autosave, go when that project goes."""
    return data.match("*.views-????????.h5") and data.parent.resolve() != project.parent.resolve()


def _relative(file: Path, project: Path) -> str:
    target = file.parent.resolve() / file.name
    try:
        return Path(os.path.relpath(target, project.parent.resolve())).as_posix()
    except ValueError:  # on another Windows drive
        return target.as_posix()


def _absolute(relative: str, project: Path) -> Path:
    return Path(os.path.normpath(project.parent.resolve() / relative))
