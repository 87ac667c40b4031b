"""Meshes of the volume: on the canvas, in words and in files."""

from pathlib import Path
from typing import Any

import numpy as np
from napari.utils.colormaps import Colormap

from tiltwright.gui.shell.notices import show_info
from tiltwright.gui.shell.workbench import Workbench
from tiltwright.gui.tools.volume.display import VolumeDisplay
from tiltwright.io.volume_mesh import write_mesh
from tiltwright.reconstruct.objects import Mesh
from tiltwright.workflow.project.drawings import Grid

MESH_FILES = {"STL (*.stl)": ".stl", "Wavefront OBJ (*.obj)": ".obj"}


class Meshes:
    def __init__(self, bench: Workbench) -> None:
        self._bench, self._display = bench, bench.part(VolumeDisplay)

    def show(self, key: str, name: str, mesh: Mesh, grid: Grid, colour: Any) -> None:
        data = (grid.to_pixels(mesh.vertices), mesh.faces)
        self._bench.layers.show(key, "surface", data, name=name, colormap=Colormap([colour, colour]), shading="smooth")

    def show_in_3d(self, *keys: str) -> None:
        self._display.show_only(*keys, ndisplay=3)
        self._bench.layers.select(keys[0])

    def size(self, voxels: float, grid: Grid) -> str:
        layers = self._bench.layers
        size = voxels * (grid.binning * layers.pixel) ** 3
        if layers.unit != "nm":
            return f"{size:,.0f} px³"
        return f"{size / 1e9:.4g} µm³" if size >= 1e7 else f"{size:,.0f} nm³" if size >= 1e3 else f"{size:.4g} nm³"

    def save(self, path: Path, meshes: list[Mesh], grid: Grid) -> None:
        layers = self._bench.layers
        starts = np.cumsum([0, *(len(mesh.vertices) for mesh in meshes)])
        vertices = grid.to_pixels(np.vstack([mesh.vertices for mesh in meshes])) * layers.pixel
        faces, unit = np.vstack([mesh.faces + start for mesh, start in zip(meshes, starts, strict=False)]), layers.unit
        self._bench.jobs.run(
            "Saving the mesh",
            lambda _: write_mesh(path, vertices, faces, unit),
            lambda _: show_info(f"Wrote {path.name}; its unit is the {unit}."),
        )
