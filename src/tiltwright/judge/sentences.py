"""Each kind of finding in plain words, for the window, the command line and the report alike."""

from tiltwright.model.arrays import Array
from tiltwright.model.result import Finding
from tiltwright.model.turns import list_tilts

_SENTENCES = {
    "axis": "The images put the tilt axis near {axis:z.1f}°, not at {given:z.1f}°.",
    "motion": "The specimen moves locally by {pixels:.2f} px. Without following that, the error would be "
    "{without:.2f} px.",
    "rigid": "The specimen moves locally by {pixels:.2f} px, which the method “local” can follow.",
    "bending": "The specimen itself bends by about {pixels:.2f} px, in a way that its markers could not pin down.",
    "unconfirmed": "The specimen has too few clear features to show that the error is any smaller. Seed any "
    "that you can see, and align again.",
    "cone": "The beam is a cone of about {degrees:.0f}°, but Tiltwright assumes a parallel one. That misplaces "
    "features by {pixels:.2f} px, most of all far from the centre. Use a cone-beam reconstruction.",
    "no_evidence": "Views far apart in tilt predict each other too little to confirm any alignment.",
    "saturated": "The detector saturates on {share:.0%} of a view's middle, so the views are no true projections. "
    "Seed points, or align by the contour.",
    "scale": "The magnification changes by {share:.0%} after the view at {tilt:.1f}°. Resample the views to one "
    "pixel size, or exclude those at {tilts}.",
    "along": "Features move along the tilt axis, and not across it, so the axis may be a quarter turn off.",
    "strays": "Far off the rest: the views at {tilts}.",
    "unpredictable": "The other views do not predict those at {tilts}.",
    "radians": "The angles span only a few degrees, so they are probably radians.",
    "turn": "The first and last views show that the series turns through {degrees:.0f}°, unlike its angles.",
    "noise": "The views resemble each other no more than noise would. "
    "Check that they are a tilt series, and check the angles and the axis.",
    "tilts": "The images put the tilts {degrees:.1f}° from the angles given. Are they this series'?",
    "excluded": "{share:.0%} of the views are excluded.",
    "too_few": "{views:.0f} views over {degrees:.0f}° are too few to check each other well.",
    "angles_unchecked": "Distant views look as alike as neighbours, so the images cannot confirm the angles' order.",
    "steady": "The stage is steady, so only the centre and the lean of the axis need solving.",
    "jitter_undone": "The stage shakes by {pixels:.2f} px, which neighbouring and opposite views have measured.",
    "jitter_left": "The stage shakes by {pixels:.2f} px, which this fit leaves.",
    "jumps": "The stage jumps or drifts, which this fit leaves.",
    "half_turn": "A half turn cannot show a slow drift across the axis.",
    "unlike_neighbours": "The views at {tilts} are unlike their neighbours.",
    "not_mirrored": "Views half a turn apart are not mirror images, or neighbours are not alike. "
    "Check the angles and the axis, or choose the centre by eye.",
}
_EFFECTS = {"good": "", "doubtful": ", enough to blur fine detail", "poor": ", which smears the volume"}


def sentence(finding: Finding, tilts: Array) -> str:
    match finding.kind:
        case "error":
            return f"The estimated error is {finding.figures['pixels']:.2f} px{_EFFECTS[finding.verdict]}."
        case "order" if finding.angles:
            return "The angles are in another order than the views. No image shows which end of the range is which."
        case "order":
            return (
                "Many views look more like some other view than like their neighbours in tilt. "
                "The angles are probably in the wrong order, or from another series."
            )
        case "range":
            way = "wider" if finding.figures["share"] > 0 else "narrower"
            return f"The images show a {way} range of tilts than given. Check the angles' step, and their source."
    return _SENTENCES[finding.kind].format(**finding.figures, tilts=list_tilts(tilts[list(finding.views)]))
