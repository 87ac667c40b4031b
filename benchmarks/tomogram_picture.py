"""Makes the README's picture: one plane of a real cryo tomogram, plain and denoised.

python benchmarks/tomogram_picture.py
"""

from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw, ImageFont
from series import real_series

import tiltwright
from tiltwright.prepare.levels import as_bytes, contrast_of

SETTINGS = {"binning": 2, "flatten": True, "crop": (-316, 316, -280, 280)}
PLANES, ZOOM, BAR, GAP = 3, 2, 1000, 8
"""The planes that are averaged, the enlargement, the scale bar in Å, and the pixels between the two pictures."""

project = tiltwright.align_series(real_series("mycoplasma/gold")[0])
font, panels = ImageFont.load_default(22), []
for label, denoise in ("back-projection", False), ("--denoise", True):
    volume = tiltwright.reconstruct_volume(project, settings=SETTINGS | {"denoise": denoise})
    plane = -volume[len(volume) // 2 - PLANES :][:PLANES].mean(axis=0)
    panel = Image.fromarray(as_bytes(plane, contrast_of(plane, 0.002, slab=True)))
    panel = panel.resize((ZOOM * panel.width, ZOOM * panel.height), Image.Resampling.BICUBIC)
    draw, bar = ImageDraw.Draw(panel), ZOOM * BAR / (SETTINGS["binning"] * project.series.pixel_size)
    draw.rectangle((0, 0, font.getlength(label) + 20, 36), 255)
    draw.text((10, 18), label, 0, font, "lm")
    draw.rectangle((0, panel.height - 46, bar + 20, panel.height), 255)
    draw.rectangle((10, panel.height - 12, 10 + bar, panel.height - 8), 0)
    draw.text((10 + bar / 2, panel.height - 29), f"{BAR // 10} nm", 0, font, "mm")
    panels.append(np.pad(panel, ((0, 0), (GAP, 0)), constant_values=255))
Image.fromarray(np.hstack(panels)[:, GAP:]).save(Path(__file__).parents[1] / "docs/images/mycoplasma.jpg", quality=88)
