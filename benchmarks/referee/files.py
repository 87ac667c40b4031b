"""Write a simulated series as a microscope would, with its truth beside it."""

from pathlib import Path

import mrcfile
import numpy as np

from . import field
from .scenes import Scene, simulate


def write(scene: Scene | field.Field, stem: Path, seed: int, size: int | None = None) -> None:
    """Write STEM.mrc, STEM.rawtlt and STEM.truth.npz; and STEM.mrc.mdoc where the order in time matters."""
    stack, truth = (simulate if isinstance(scene, Scene) else field.simulate)(scene, seed, size)
    stem.parent.mkdir(parents=True, exist_ok=True)
    mrcfile.write(f"{stem}.mrc", stack, overwrite=True, voxel_size=getattr(scene, "pixel", 10.0))
    np.savetxt(f"{stem}.rawtlt", truth["recorded"], fmt="%8.2f")
    np.savez(f"{stem}.truth.npz", **truth)
    if isinstance(scene, field.Field) and scene.order != "ascending":
        Path(f"{stem}.mrc.mdoc").write_text(_mdoc(scene, truth))


def _mdoc(scene: field.Field, truth: dict[str, np.ndarray]) -> str:
    """What the microscope would log: when each view was taken and, in cryo work, its dose. No axis."""
    lines = [f"PixelSpacing = {scene.pixel:g}"]
    for view, (tilt, rank) in enumerate(zip(truth["recorded"], truth["exposure"], strict=True)):
        lines += [
            "",
            f"[ZValue = {view}]",
            f"TiltAngle = {tilt:.2f}",
            f"DateTime = 02-Mar-26  {10 + rank // 60}:{rank % 60:02d}:00",
        ]
        if np.isfinite(truth["defocus"][view]):
            lines.append(f"ExposureDose = {scene.counts / scene.pixel**2:.3f}")
    return "\n".join(lines) + "\n"
