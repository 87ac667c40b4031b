"""tiltwright demo"""

from tiltwright.cli.align import conclude
from tiltwright.cli.console import progress_bar, say, warn
from tiltwright.cli.info import describe
from tiltwright.cli.options import Out


def demo(out: Out) -> None:
    """Simulate a series, then align and reconstruct it."""
    from tiltwright.io.atomic import checked_moves, move_files, staging_folder
    from tiltwright.io.backups import before_moving, before_replacing
    from tiltwright.io.imod import tlt_text
    from tiltwright.io.reading import open_series
    from tiltwright.io.stacks import write_stack
    from tiltwright.prepare.prepared import PreparedSeries
    from tiltwright.quality.markers import alignment_error, box_of_points
    from tiltwright.reconstruct.settings import VolumeSettings
    from tiltwright.simulate.samples import particle_sample
    from tiltwright.workflow.project.steps import new_project, run_method
    from tiltwright.workflow.report.results import write_results
    from tiltwright.workflow.volume.make import reconstruct
    from tiltwright.workflow.volume.source import Source

    with progress_bar() as progress:
        progress.report(0, "Simulating a particle")
        with staging_folder(out) as staging:
            sample = particle_sample()
            views = map(sample.series.view, range(len(sample.series)))
            write_stack(staging / "sample.mrc", views, sample.series.data.shape, None)
            (staging / "sample.rawtlt").write_text(tlt_text(sample.series.unaligned().tilts))
            moves = checked_moves(staging, out)
            notes = before_moving(moves)
            move_files(moves)
        series, volume = open_series(out / "sample.mrc"), out / "sample_volume.mrc"
        describe(series)
        prepared = PreparedSeries(series, progress=progress.part(0.1, 0.15))
        project = run_method(new_project(prepared), prepared, "auto", None, progress.part(0.15, 0.8))
        notes += write_results(project, prepared, out, progress.part(0.8, 0.85)) + before_replacing(volume)
        reconstruct(Source(project, prepared), VolumeSettings(), progress.part(0.85, 1), volume)
    for note in notes:
        warn(note)
    reach = series.view_shape[1] / 4
    points = box_of_points((reach, reach, reach))
    before, after = (
        alignment_error(step.alignment, sample.truth, points) for step in (project.history[0], project.step)
    )
    try:
        conclude(project, out)
    finally:
        say(f"Wrote the volume {volume}")
        say(f"Against the simulation's true geometry, the error went from {before:.2f} px to {after:.2f} px.")
