"""Triangle meshes as binary STL or Wavefront OBJ."""

from pathlib import Path

import numpy as np

from tiltwright.io.atomic import atomic_write
from tiltwright.model.arrays import Array
from tiltwright.model.errors import InputError

_STL_TRIANGLE = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("spare", "<u2")])


def write_mesh(path: Path, vertices: Array, faces: Array, unit: str) -> None:
    """Write a closed mesh whose `vertices` are (z, y, x) in `unit`, as (x, y, z) with its faces turned outwards."""
    if path.suffix.lower() not in (".stl", ".obj"):
        raise InputError(f"Cannot tell the format of {path.name}. End the name in .stl or .obj.")
    points, title = np.asarray(vertices, float)[:, ::-1], f"Tiltwright mesh, unit: {unit}"
    if np.linalg.det(points[faces]).sum() < 0:
        faces = faces[:, ::-1]
    with atomic_write(path) as temporary, temporary.open("wb") as file:
        if path.suffix.lower() == ".obj":
            np.savetxt(file, points, "v %.7g %.7g %.7g", header=title)
            np.savetxt(file, faces + 1, "f %d %d %d")
        else:
            file.write(
                title.encode().ljust(80) + len(faces).to_bytes(4, "little") + _triangles(points[faces]).tobytes()
            )


def _triangles(corners: Array) -> Array:
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    triangles = np.zeros(len(corners), _STL_TRIANGLE)
    triangles["normal"] = normals / np.maximum(np.linalg.norm(normals, axis=1, keepdims=True), 1e-30)
    triangles["corners"] = corners
    return triangles
