"""Whether, and in how many layers, a volume is corrected for the CTF."""

import math
from functools import partial

from tiltwright.ctf.correction import Correction
from tiltwright.model.errors import InputError
from tiltwright.model.messages import Message
from tiltwright.reconstruct.aligned import Retouch
from tiltwright.reconstruct.blocks import Plan
from tiltwright.reconstruct.box import VolumeBox
from tiltwright.reconstruct.position import Position
from tiltwright.reconstruct.settings import VolumeSettings
from tiltwright.workflow.project.history import Project

_MOST_LAYERS = 8
_MEASURE = Message("Run `estimate_ctf` first.", "Run 'tiltwright ctf' first.", "Measure the defocus first.")


def correction_of(project: Project, settings: VolumeSettings) -> Correction | None:
    """Only a correction that the user asked for can be refused."""
    if settings.ctf_correction is False:
        return None
    if project.ctf is not None and project.series.pixel_size is not None:
        return Correction(project.ctf, project.alignment, project.series.pixel_size)
    if settings.ctf_correction:
        raise InputError(
            f"Correcting the CTF needs the defocus and the pixel size of {project.series.name}. ", _MEASURE
        )
    return None


def layer_count(project: Project, settings: VolumeSettings, box: VolumeBox) -> int:
    """How many depths get a defocus of their own. Only a back-projection can be made layer by layer."""
    correction = correction_of(project, settings)
    if correction is None or correction.ctf.hand(project.alignment) is None or settings.method != "wbp":
        return 1
    depth = box.upright_depth * box.binning * correction.pixel_size
    return min(math.ceil(depth / correction.tolerance(box.binning)), _MOST_LAYERS, box.upright_depth)


def phase_flips(project: Project, correction: Correction, plan: Plan, weighted: bool) -> list[Retouch]:
    """One for each of the plan's layers."""
    box, hand, slab = plan.box, correction.ctf.hand(project.alignment), Position.assessed(project.assessment)
    if plan.layer_count == 1 or hand is None:
        return [partial(correction.flipped, correction.of_slab(), weighted)]
    heights = [box.binning * box.height_of(layer) - (slab.height if slab else 0.0) for layer in plan.layers]
    return [partial(correction.flipped, correction.of_layer(hand, box.pretilt, each), weighted) for each in heights]


def correction_notes(project: Project, settings: VolumeSettings, plan: Plan) -> tuple[str, ...]:
    correction = correction_of(project, settings)
    if correction is None:
        return ()
    if correction.ctf.hand(project.alignment) is None:
        how = "with one defocus for each view, since its slope is not known"
    else:
        how = "following the defocus across each view" + f" and through {plan.layer_count} layers" * (
            plan.layer_count > 1
        )
    return (f"The CTF is {'deconvolved' if settings.strength else 'corrected by phase flipping'}, {how}.",)
