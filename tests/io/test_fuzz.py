"""Each of our text parsers reads a damaged file or refuses it, and raises nothing else."""

import os
import random
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from support.files import write_mdoc, write_mrc
from support.handover import ANGLES, cryo_project, recorded_doses

from tiltwright.cli.settings import assigned
from tiltwright.io.angles import parse_range
from tiltwright.io.handover.defocus import read_defocus
from tiltwright.io.handover.dose import find_doses
from tiltwright.io.imod import parse_views
from tiltwright.io.reading import open_series
from tiltwright.io.tracks import read_tracks
from tiltwright.model.dose import DoseSettings
from tiltwright.model.errors import TiltwrightError
from tiltwright.model.exposure import order_of_scheme
from tiltwright.reconstruct.settings import VolumeSettings
from tiltwright.workflow.batch.folder import recorded_outcomes
from tiltwright.workflow.batch.recipe import Recipe, load_recipe, save_recipe
from tiltwright.workflow.export import export_project
from tiltwright.workflow.export.relion import RelionSettings
from tiltwright.workflow.project.edits import ready_for_import
from tiltwright.workflow.project.file import load_project

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")

ROUNDS = int(os.environ.get("TILTWRIGHT_FUZZ_ROUNDS", "40"))
WORDS = [
    *("", " ", "\n", ",", ";", "\t", "-", ".", ":", "=", "#", '"', "[", "]", "{", "}", "<", "~x", "\0", "²", "٣", "°"),
    *("0", "-1", "3", "0.5", "1,5", "1e24", "1e308", "-1e308", "1e-308", "nan", "inf", "9" * 30, "9" * 5000, "x" * 300),
    *("null", "true", "[]", "{}", '""', '"x"', "[[1]]"),
]
VERSIONS = Path(__file__).parents[1] / "workflow/project/project_versions"


def damaged(text, rng):
    for _ in range(rng.choice([1, 1, 2, 4])):
        lines, how = text.split("\n"), rng.random()
        # Headers are short and decide much, so the start is hit more often.
        values = list(re.finditer(r"[-+]?\d[\d.]*|null|true|false|\[[^][]*\]|[A-Za-z_]+", text))
        if how < 0.7 and values:
            value = values[int(len(values) * rng.random() ** 2)]
            text = text[: value.start()] + rng.choice(WORDS) + text[value.end() :]
        elif how < 0.8:
            place = rng.randint(0, len(text))
            text = text[:place] + rng.choice([rng.choice(WORDS) + text[place:], ""])
        else:
            place = rng.randrange(len(lines))
            text = "\n".join(lines[:place] + lines[place : place + 1] * rng.choice([0, 2]) + lines[place + 1 :])
    return text


@pytest.fixture(scope="module")
def samples(tmp_path_factory):
    """A folder with a sound file of each kind, and the project of its series."""
    folder = tmp_path_factory.mktemp("samples")
    project = cryo_project(folder)
    for format in ("imod", "aretomo"):
        export_project(project, folder / "out", format)
    export_project(project, folder / "out", "relion", settings=RelionSettings(separate_views=False))
    script, aln = folder / "out/tilt.com", folder / "out/ts.aln"
    script.write_text(script.read_text().replace("MODE", "LOCALFILE tslocal.xf\nLOCALSCALE 1\nMODE"))
    patches = "".join(f"{view} {patch} {9 * patch} 2 0.5 0.5 1\n" for view in range(19) for patch in (0, 1))
    aln.write_text(f"{aln.read_text()}# Local Alignment\n{patches}")
    lists = "".join(
        f"<{tag}>{' '.join(map(str, ANGLES))}</{tag}>\n"
        for tag in ("Angles", "AxisAngle", "AxisOffsetX", "AxisOffsetY")
    )
    grid = '<GridMovementX><Node Z="0" Value="1"/></GridMovementX>'
    texts = {
        "out/tslocal.xf": "2 2 0 0 28 24 0 2.5 0\n" + ("0 " * 21 + "\n" + "1 0 0 1 1 0\n" * 21) * 4,
        "ts.xml": f'<TiltSeries LevelAngleY="1" ImageDimensionsAngstrom="140, 120">{grid}{lists}</TiltSeries>',
        "angles.csv": "view,angle (deg),dose\n" + "".join(f"{z},{each},{3 * z}\n" for z, each in enumerate(ANGLES)),
        "commas.txt": "".join(f"{each:.0f},5\n" for each in ANGLES),
        "fit.txt": "# acceleration voltage: 300.0\n" + "1 30000 29000 40 0 0.1 7\n" * 21,
        "fit.defocus": "5 0 0. 0. 0. 3\n1 10 -60 60 3000 2900 40 90\n11 21 -60 60 3000 2900 40 90\n",
        "tracks.csv": "track,view,x,y,fixed\n1,0,5,6,1\n1,1,6,6,0\n2,0,20,9,0\n",
        "ts/done.json": '{"input": "a.mrc", "volume": 1, "outcome": {"series": "ts", "status": "done", "score": 0.1}}',
        "summary.csv": "series,status,message,input\nb,failed,Why.,b.mrc\n",
        "range.txt": "-60:60:6",
        "views.txt": "1,4-6, 9",
        "scheme.txt": "dose-symmetric:-6:2:down",
        "set.txt": "volume.crop=-1,1,-2,2\nvolume.thickness=30\nvolume.pretilt=1.5\nvolume.flatten=on",
    }
    for name, text in texts.items():
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_text(text)
    more = "PixelSpacing = 2.5\nSubFramePath = X:\\f\\a.tif\nRotationAngle = 85\n"
    write_mdoc(folder / "full.mdoc", ANGLES, general="ImageSize = 56 48", each=lambda z: more + recorded_doses(z))
    save_recipe(Recipe(), folder / "settings.json")
    shutil.copy(VERSIONS / "version-3.tiltwright.json", folder)
    write_mrc(folder / "ramp.mrc", np.arange(5 * 16 * 16, dtype=np.uint16).reshape(5, 16, 16))
    return folder, project


def as_angles(file, project):
    find_doses(open_series(project.series.path, file), DoseSettings())


def as_alignment(name=None):
    return lambda file, project: ready_for_import(project.series, file if name is None else file.with_name(name))


def as_defocus(file, project):
    read_defocus(file, project.series, project.alignment.excluded)


def as_text(parse):
    return lambda file, project: parse(file.read_text("utf-8"))


PARSERS = [
    *((name, as_angles) for name in ("angles.csv", "commas.txt", "full.mdoc")),
    ("ts.mrc.mdoc", lambda file, project: open_series(file)),
    ("angles.csv", lambda file, project: find_doses(project.series, DoseSettings(dose_file=str(file)))),
    *((name, as_alignment()) for name in ("out/ts.aln", "out/ts.xf", "out/tomograms.star", "ts.xml")),
    ("out/tilt_series/ts.star", as_alignment()),
    *((f"out/{name}", as_alignment("ts.xf")) for name in ("ts.tlt", "tilt.com", "tslocal.xf")),
    *((name, as_defocus) for name in ("fit.txt", "fit.defocus")),
    ("tracks.csv", lambda file, project: read_tracks(file, project.series)),
    ("settings.json", lambda file, project: load_recipe(file)),
    ("version-3.tiltwright.json", lambda file, project: load_project(file)),
    *(
        (name, lambda file, project: recorded_outcomes(project.series.path.parent))
        for name in ("ts/done.json", "summary.csv")
    ),
    ("range.txt", as_text(lambda text: parse_range(text, 21))),
    ("views.txt", as_text(parse_views)),
    ("scheme.txt", as_text(lambda text: order_of_scheme(text, ANGLES))),
    ("set.txt", as_text(lambda text: assigned({"volume": VolumeSettings()}, text.split("\n")))),
]


@pytest.mark.parametrize(("name", "parse"), PARSERS, ids=[name for name, _ in PARSERS])
def test_only_our_own_error_comes_out(samples, name, parse):
    (folder, project), rng = samples, random.Random(name)
    file, sound = folder / name, (folder / name).read_text()
    parse(file, project)
    try:
        for _ in range(ROUNDS):
            file.write_text(text := damaged(sound, rng), "utf-8")
            try:
                parse(file, project)
            except TiltwrightError:
                pass
            except Exception as error:
                error.add_note(f"Changed lines: {[line[:200] for line in text.splitlines() if line not in sound]}")
                raise
    finally:
        file.write_text(sound)


@pytest.mark.parametrize(
    ("name", "pattern", "cause"),
    [
        ("out/ts.aln", r"(?m)(?<=0\.00 ) +\S+$", "no tilt angle"),
        ("out/ts.aln", r"(?<=1\.00000 ) +\S+", "a shift of"),
        ("out/ts.xf", r"(?m)\S+$", "a shift of"),
        ("ts.xml", r"(?<=<Angles>)\S+", "no tilt angle"),
        ("out/tilt_series/ts.star", r"-54\.000000", "no tilt angle"),
    ],
)
def test_an_absurd_number_in_an_alignment_is_named(samples, tmp_path, name, pattern, cause):
    folder, project = samples
    (file := tmp_path / Path(name).name).write_text(re.sub(pattern, "1.5e24", (folder / name).read_text()))
    with pytest.raises(TiltwrightError, match=cause):
        ready_for_import(project.series, file)


def test_faults_that_longer_fuzzing_found(samples, tmp_path):
    folder, project = samples
    copy = shutil.copytree(folder / "out", tmp_path / "out", symlinks=True)
    for name, old, new, cause in (
        ("tilt.com", "ts.xtilt", "x" * 300, "a file that it names"),
        ("tomograms.star", "200.000000", "1 " * 40_000, "limit of 10,000 characters"),
    ):
        (copy / name).write_text((copy / name).read_text().replace(old, new))
        with pytest.raises(TiltwrightError, match=cause):
            ready_for_import(project.series, copy / name.replace("tilt.com", "ts.xf"))
    (tmp_path / "ts.xml").write_text((folder / "ts.xml").read_text().replace("140,", "1e-308,"))
    assert tmp_path / "ts.xml" in ready_for_import(project.series, tmp_path / "ts.xml").files
