"""Writes a frame's grain boundaries as a VTK surface (.vtp), which OVITO and ParaView open."""

from typing import TextIO

import numpy as np

from lmp_savib.core.lattice import unit
from lmp_savib.frame import Frame

from .tables import write_rows

_CORNERS = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]]) / 2  # of a unit square, anticlockwise
_VTK_TYPES = {"i": "Int32", "f": "Float32"}


def write_boundaries(file: TextIO, frame: Frame) -> None:
    """Write each facet as a square, with the grains, the misorientation and the row of its grain boundary."""
    facets = frame.facets
    boundaries = frame.grain_boundaries[facets["grain_boundary"]]
    corners = _squares(facets).reshape(-1, 3)
    sections = {
        "CellData": {
            "grain_a": boundaries["grains"][:, 0],
            "grain_b": boundaries["grains"][:, 1],
            "misorientation": boundaries["misorientation"].round(3),
            "grain_boundary": facets["grain_boundary"],
        },
        "Points": {"Points": corners.round(4)},
        "Polys": {"connectivity": np.arange(len(corners)), "offsets": len(_CORNERS) * np.arange(1, len(facets) + 1)},
    }
    file.write('<?xml version="1.0"?>\n<VTKFile type="PolyData" version="1.0" byte_order="LittleEndian">\n<PolyData>\n')
    file.write(f'<Piece NumberOfPoints="{len(corners)}" NumberOfPolys="{len(facets)}">\n')
    for section, arrays in sections.items():
        file.write(f"<{section}>\n")
        for name, values in arrays.items():
            columns = list(values.T) if values.ndim > 1 else [values]
            layout = f'type="{_VTK_TYPES[values.dtype.kind]}" NumberOfComponents="{len(columns)}" format="ascii"'
            file.write(f'<DataArray Name="{name}" {layout}>\n')
            write_rows(file, columns, delimiter=" ")
            file.write("</DataArray>\n")
        file.write(f"</{section}>\n")
    file.write("</Piece>\n</PolyData>\n</VTKFile>\n")


def _squares(facets: np.ndarray) -> np.ndarray:
    """Return the corners (N, 4, 3) in Å of a square for each facet, with the facet's centre, area and normal."""
    normals = facets["normal"].astype(float)
    # Sides that follow the box's axes let the squares of a flat boundary tile it.
    across = unit(np.cross(normals, np.eye(3)[np.abs(normals).argmin(axis=1)]))
    sides = np.stack([across, np.cross(normals, across)], axis=1) * np.sqrt(facets["area"])[:, None, None]
    return np.asarray(facets["centre"][:, None] + _CORNERS @ sides)
