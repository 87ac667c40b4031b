"""tiltwright mirror"""

from tiltwright.cli.align import conclude
from tiltwright.cli.console import progress_bar, warn
from tiltwright.cli.options import Out, ProjectFile


def mirror(project: ProjectFile, out: Out) -> None:
    """Give the volume the other hand, without aligning again."""
    from tiltwright.prepare.prepared import PreparedSeries
    from tiltwright.workflow.project.edits import mirrored
    from tiltwright.workflow.project.file import load_project
    from tiltwright.workflow.report.results import check_results, write_results

    turned = mirrored(load_project(project))
    check_results(turned.series, out)
    with progress_bar() as progress:
        prepared = PreparedSeries(turned.series, turned.preparation, progress.part(0, 0.5))
        for note in write_results(turned, prepared, out, progress.part(0.5, 1)):
            warn(note)
    conclude(turned, out, turned.current)
