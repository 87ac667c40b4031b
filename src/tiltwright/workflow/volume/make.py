"""From a project to a volume, in memory or in a file of any size, from one tilt axis or two."""

import gc
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from tiltwright.io.atomic import inputs_of, require_space
from tiltwright.io.volume import check_volume_path, stored_size, volume_writer, write_volume, writer_bytes
from tiltwright.io.volume_disk import DiskArray
from tiltwright.io.volume_types import DataType
from tiltwright.model.arrays import Array
from tiltwright.model.errors import InputError
from tiltwright.model.limits import available_memory, core_count, granted_memory
from tiltwright.model.messages import Message
from tiltwright.model.parallel import serial_blas
from tiltwright.model.progress import Progress
from tiltwright.quality.similarity import require_same_shape
from tiltwright.reconstruct.aligned import aligned_rows
from tiltwright.reconstruct.blocks import Block, Plan
from tiltwright.reconstruct.box import VolumeBox
from tiltwright.reconstruct.merge import Tomogram, least_merge_bytes, merged_tiles
from tiltwright.reconstruct.settings import VolumeSettings
from tiltwright.workflow.cluster import ClusterError, run_tasks, worker_count
from tiltwright.workflow.volume.ctf_correction import correction_notes
from tiltwright.workflow.volume.dose_weighting import dose_weighting
from tiltwright.workflow.volume.source import Source

if TYPE_CHECKING:  # a second axis brings in all of aligning, which is slow to import
    from tiltwright.workflow.volume.dual import SecondAxis

DEFAULT_MEMORY = 2.0
"""GB."""
PROGRAM_BYTES = 350e6
"""Python, the libraries and the compiled kernels."""
_GRANTED_SHARE = 0.9
"""We take this share of the memory of a container or job, which is killed if it takes more."""
_COPIES_OF_A_VIEW = 6
_COPIES_OF_A_FILTERED_VIEW = 12
_WITH_COARSER_COPIES = 1.34
_HELD_SHARE = 0.2
"""An intermediate array goes to disk if it would take more than this share of the budget."""


@dataclass(frozen=True, eq=False)
class Volume:
    """A reconstruction: density per raw pixel, (z, y, x), with matter positive."""

    data: Array | None
    """None if it went straight to a file."""
    voxel_size: float | None
    """Angstroms."""
    box: VolumeBox
    settings: VolumeSettings
    """The settings, with the position and the thickness that were used."""
    notes: tuple[str, ...]

    def facts(self) -> dict[str, str]:
        settings, voxel = self.settings, f"{self.voxel_size:g} Å" if self.voxel_size else "unknown"
        how = f"{settings.filter} filter" if settings.method == "wbp" else f"{settings.passes} iterations"
        how += (
            ""
            if settings.views == "all"
            else f", from the {settings.views.replace('-', ' ')}" + " views" * settings.skips_views
        )
        how += ", denoised" * bool(settings.strength)
        shape = " x ".join(map(str, self.box.shape))
        return {"Shape (z y x)": shape, "Voxel size": voxel, "Method": f"{settings.method}, {how}"}

    def write(self, path: Path, inputs: Iterable[Path], data_type: DataType | None = None) -> None:
        """Save a volume that is in memory, as `reconstruct` would have written it. No file of `inputs` is replaced."""
        assert self.data is not None
        write_volume(path, self.data, self.voxel_size, inputs, data_type or self.settings.data_type)


def memory_limit(gigabytes: float | None) -> float:
    if gigabytes is not None and not 0 < gigabytes < np.inf:
        raise InputError(f"The memory limit must be a positive number of GB, not {gigabytes:g}.")
    return min(gigabytes or DEFAULT_MEMORY, _most_memory())


def _most_memory() -> float:
    return round(_GRANTED_SHARE * granted_memory() / 1e9, 2)


def reconstruct(
    source: Source,
    settings: VolumeSettings,
    progress: Progress,
    out: Path | None = None,
    *,
    second: "SecondAxis | None" = None,
    memory: float | None = None,
    client: Any = None,
    known_shape: tuple[int, ...] | None = None,
) -> Volume:
    """Reconstruct into the file `out` within `memory` GB, or else into an array with that much on top.

    Blocks go to the workers of a dask.distributed `client`, if there is one; they must see the folder of `out`.
    `known_shape` is that of a volume to compare with, so that a mismatch is refused before the work.
    """
    memory = memory_limit(memory)
    source = source.with_frames(settings.views, progress.silent())
    second = second and replace(second, source=second.source.with_frames(settings.views, progress.silent()))
    sources = [source, *([second.source] if second else [])]
    every_series = [prepared for each in sources for prepared in (each.prepared, each.channel) if prepared]
    inputs = [file for prepared in every_series for file in inputs_of(prepared.series)]
    if out is not None:
        check_volume_path(out, inputs, settings.data_type)
    weighting = [note for each in sources for note in dose_weighting(each.project.exposed_series, settings)[1]]
    if source.views.binning > 1 and settings.binning % source.views.binning == 0:
        source.views.stack(source.views.binning, progress.part(0, 0.03))  # kept, so that large views are read once
    settings, notes = source.settled(settings, progress.silent())
    notes += tuple(dict.fromkeys(weighting))
    if source.channel is not None:
        notes += (f"In {source.channel.series.name}: {source.channel.preparation.describe()}",)
    plans = [source.plan(settings, progress)]
    notes += correction_notes(source.project, settings, plans[0])
    if plans[0].surround is not None:
        diameter = 2 * plans[0].surround.radius * settings.binning
        notes += (f"An interior scan: allowed for a specimen {diameter:.0f} px across.",)
    if source.alignment.motion is not None:
        notes += ("Followed the specimen's local motion.",)
    if settings.fourier and settings.method == "wbp" and plans[0].slip:
        notes += ("The Fourier method cannot follow motion that changes with depth, so it was not used.",)
    if known_shape is not None:
        require_same_shape(plans[0].box.shape, known_shape)
    if second is not None:
        plans.append(second.source.plan(_covering(plans[0].box, second, settings), progress))
        notes += (second.describe(),)

    held = sum(_WITH_COARSER_COPIES * prepared.working_bytes for prepared in every_series)
    budget, box = _budget(memory, PROGRAM_BYTES + held + (writer_bytes(out) if out else 0), plans), plans[0].box
    pixel_size = source.project.series.pixel_size
    volume = Volume(None, pixel_size and pixel_size * settings.binning, box, settings, notes)
    with serial_blas, _Workspace.open(out, budget, client) as workspace:
        if out is None:
            data = _new_array(box.shape, budget)
            workspace.fill(data, sources, plans, second, progress.part(0.03, 1))
            return replace(volume, data=data)
        require_space(out, stored_size(out, box.shape, settings.data_type) + workspace.most_bytes(plans))
        with volume_writer(
            out, box.shape, volume.voxel_size, inputs, progress.part(0.95, 1), settings.data_type
        ) as writer:
            workspace.fill(writer, sources, plans, second, progress.part(0.03, 0.95))
    return volume


def _budget(memory: float, reserved: float, plans: list[Plan]) -> float:
    """The bytes that `memory` GB leave for the blocks. Refuses a limit that the smallest would exceed."""
    least = max(*(plan.least_bytes for plan in plans), least_merge_bytes(plans[0].box.depth) if len(plans) > 1 else 0)
    if reserved + least <= memory * 1e9:
        return memory * 1e9 - reserved
    needed = np.ceil((reserved + least) / 1e7) / 100
    cause = f"This volume needs at least {needed:g} GB of memory, but the limit is {memory:g} GB. "
    higher_limit = Message("Raise the limit (`memory`), bin", "Raise the limit (--memory), bin", "Bin")
    way_out = "Give the job or container more, bin" if memory == _most_memory() else higher_limit
    raise InputError(cause, way_out, ", or make the volume thinner.")


@dataclass(frozen=True)
class _Workspace:
    """The memory, the scratch folder and the workers of one reconstruction."""

    folder: Path
    budget: float
    client: Any

    @classmethod
    @contextmanager
    def open(cls, out: Path | None, budget: float, client: Any) -> Iterator["_Workspace"]:
        # Beside the output, since that disk has room and a cluster's workers can see it.
        with tempfile.TemporaryDirectory(
            prefix=".partial-", dir=out and out.parent, ignore_cleanup_errors=True
        ) as name:
            yield cls(Path(name), budget, client)

    def most_bytes(self, plans: list[Plan]) -> int:
        halves = [plan.box.shape for plan in plans] if len(plans) > 1 else []
        return 4 * int(max(np.prod(_views_shape(plan)) for plan in plans) + sum(map(np.prod, halves)))

    def fill(
        self, target: Any, sources: list[Source], plans: list[Plan], second: "SecondAxis | None", progress: Progress
    ) -> None:
        if second is None:
            self._solve(target, sources[0], plans[0], progress)
            return
        halves = []
        for index, (source, plan) in enumerate(zip(sources, plans, strict=True)):
            half = self._on_disk(f"axis-{index}", plan.box.shape)
            self._solve(half, source, plan, progress.part(0.35 * index, 0.35 * (index + 1)))
            halves.append(Tomogram(half, plan.box.to_specimen, plan.tilts))
        for where, tile in merged_tiles(halves[0], halves[1], second.registration, self.budget, progress.part(0.7, 1)):
            target[where] = tile

    def _solve(self, target: Any, source: Source, plan: Plan, progress: Progress) -> None:
        shape, share = _views_shape(plan), 0.3 if plan.settings.method == "wbp" else 0.03
        size, count = 4 * np.prod(shape, dtype=float), self._fewest_blocks(plan)
        holds_views = self.client is None and size < _HELD_SHARE * self.budget
        blocks = plan.blocks(self.budget - size, count) if holds_views else []
        views = np.empty(shape, np.float32) if blocks else self._on_disk("views", shape)
        blocks = blocks or plan.blocks(self.budget, count)
        self._align_views(views, source, plan, progress.part(0, share))

        tasks = [partial(_solve_block, plan, views, block) for block in blocks]
        with closing(run_tasks(tasks, self.client, progress.part(share, 1), "Blocks")) as results:
            for index, voxels in results:
                if isinstance(voxels, ClusterError):
                    raise ClusterError("A block of the volume was lost. ", voxels.message)
                start = blocks[index].rows.start - plan.box.rows.start
                target[:, start : start + voxels.shape[1]] = voxels
                del voxels  # or it would stay in memory while the next is made
                gc.collect(0)  # compiling a kernel leaves cycles that hold its arrays, and the command never collects

    def _fewest_blocks(self, plan: Plan) -> int:
        if self.client is not None:
            return 2 * worker_count(self.client)
        return -(-len(plan.box.rows) // (plan.thrifty_rows or len(plan.box.rows)))

    def _align_views(self, views: Any, source: Source, plan: Plan, progress: Progress) -> None:
        """Resample each view once: unless the axis is vertical, every block needs a part of every raw row."""
        assert isinstance(plan.settings, VolumeSettings)
        used, retouches = source.used_views(plan.settings), source.retouches(plan.settings, plan, progress.silent())
        rows, halves = np.array(plan.view_rows), plan.settings.skips_views
        copies = _COPIES_OF_A_FILTERED_VIEW if any(retouches) else _COPIES_OF_A_VIEW
        view_bytes = 4 * copies * np.prod(source.project.series.view_shape)
        at_once = int(np.clip((1 - _HELD_SHARE) * self.budget // view_bytes, 1, 4 * core_count()))
        for start in range(0, len(used), at_once):
            progress.report(start / len(used), "Aligning the views")
            some = used[start : start + at_once]
            for layer, retouch in enumerate(retouches):
                first = layer * len(used) + start
                views[first : first + len(some)] = aligned_rows(
                    source.views, source.alignment, some, plan.box.binning, rows, progress, retouch, halves
                )

    def _on_disk(self, name: str, shape: tuple[int, int, int]) -> DiskArray:
        require_space(self.folder / name, 4 * int(np.prod(shape)))
        return DiskArray.create(self.folder / name, shape)


def _solve_block(plan: Plan, views: Any, block: Block, progress: Progress) -> Array:
    if isinstance(views, DiskArray) and not views.path.exists():
        raise ClusterError(f"A worker cannot see {views.path.parents[1]}. Write to a folder that all nodes share.")
    return plan.solve(views, block, progress)


def _views_shape(plan: Plan) -> tuple[int, int, int]:
    return plan.layer_count * len(plan.tilts), len(plan.view_rows), plan.box.view_shape[1]


def _new_array(shape: tuple[int, int, int], budget: float) -> Array:
    size, free = 4 * np.prod(shape, dtype=float), available_memory()
    if size + min(budget, 6 * size) > free:
        raise InputError(
            f"The volume takes {size / 1e9:.1f} GB, too much for the {free / 1e9:.1f} GB of free memory. "
            "Bin it, or reconstruct it into a file."
        )
    return np.empty(shape, np.float32)


def _covering(box: VolumeBox, second: "SecondAxis", settings: VolumeSettings) -> VolumeSettings:
    """Settings for an upright volume of the second series that is deep enough to hold `box` of the first."""
    corners = np.array([(*corner, 1) for corner in product(*((0, length - 1) for length in box.shape))])
    heights = corners @ (second.registration.matrix @ box.to_specimen)[2]
    thickness, height = int(np.ptp(heights)) + 4 * settings.binning, float(heights.max() + heights.min()) / 2
    return replace(settings, thickness=thickness, height=height, pretilt=0.0, pitch=0.0, crop=None)
