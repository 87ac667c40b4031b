"""The four files that aligning leaves: the project, the .xf, the .tlt and the report."""

from pathlib import Path

from tiltwright.io.atomic import atomic_files, check_output, inputs_of, safe_name, write_text
from tiltwright.io.backups import is_ours, kept
from tiltwright.io.imod import tlt_text, xf_text
from tiltwright.io.locks import folder_lock
from tiltwright.io.text import read_text
from tiltwright.model.errors import InputError
from tiltwright.model.progress import Progress
from tiltwright.model.series import TiltSeries
from tiltwright.prepare.prepared import PreparedSeries
from tiltwright.workflow.project.file import PROJECT_SUFFIX, alignments_in, is_carried_on, save_project
from tiltwright.workflow.project.history import Project
from tiltwright.workflow.report.html import report_html

RESULT_SUFFIXES = (PROJECT_SUFFIX, ".xf", ".tlt", ".html")


def result_paths(series: TiltSeries, out_dir: Path | str) -> list[Path]:
    """Return the results' paths, in the order of `RESULT_SUFFIXES`."""
    return [Path(out_dir) / (safe_name(series.name) + suffix) for suffix in RESULT_SUFFIXES]


def check_results(series: TiltSeries, out_dir: Path | str) -> None:
    """Refuse, before the work, a folder that the results could not go to."""
    for path in result_paths(series, out_dir):
        check_output(path, inputs_of(series))


def keep_earlier_work(project: Project, out_dir: Path | str) -> list[str]:
    """Back up what writing the results would lose, and say so: another project, or files that it did not give."""
    file, xf, tlt, report = result_paths(project.series, out_dir)
    alignments = [project.alignment, *alignments_in(file)]
    ours = {xf: {xf_text(each.xf) for each in alignments}, tlt: {tlt_text(each.tilts) for each in alignments}}
    others = [each for each in ours if each.is_file() and not _holds_one_of(each, ours[each])]
    others += [report] * (report.is_file() and not file.is_file() and not is_ours(report))
    return keep_earlier_project(project, file) + [note for each in others for note in kept([each])]


def keep_earlier_project(project: Project, file: Path) -> list[str]:
    """Back up the project in `file` if saving `project` there would lose work, and say so."""
    return kept([file]) if file.is_file() and not is_carried_on(file, project) else []


def _holds_one_of(file: Path, texts: set[str]) -> bool:
    try:
        return read_text(file) in texts
    except InputError:
        return False


def write_results(project: Project, prepared: PreparedSeries, out_dir: Path | str, progress: Progress) -> list[str]:
    """All four files; returns notes on what was backed up. The report comes last, so it cannot cost the alignment."""
    notes = write_keeping_earlier_work(project, out_dir)
    write_report(project, prepared, out_dir, progress)
    return notes


def write_keeping_earlier_work(project: Project, out_dir: Path | str) -> list[str]:
    """`keep_earlier_work` and `write_alignment`, with no other command writing in between."""
    check_results(project.series, out_dir)
    with folder_lock(Path(out_dir)):
        notes = keep_earlier_work(project, out_dir)
        write_alignment(project, out_dir)
    return notes


def write_report(project: Project, prepared: PreparedSeries, out_dir: Path | str, progress: Progress) -> None:
    write_text(result_paths(project.series, out_dir)[-1], report_html(project, prepared, progress))


def write_alignment(project: Project, out_dir: Path | str) -> Path:
    """The results without the report; returns the project file."""
    check_results(project.series, out_dir)
    file, xf, tlt, _ = result_paths(project.series, out_dir)
    save_project(project, file)
    with atomic_files(out_dir) as staging:
        (staging / xf.name).write_text(xf_text(project.alignment.xf), newline="\n")
        (staging / tlt.name).write_text(tlt_text(project.alignment.tilts), newline="\n")
    return file
