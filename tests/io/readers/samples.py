"""Small atom files, written here so that their contents are known."""

import struct

import numpy as np

from lmp_savib.io.readers.read import read_frames

SIDE = 30.0


def positions(count=80, seed=0):
    return np.random.default_rng(seed).uniform(0, SIDE, (count, 3)).round(4)


def dump(points, step=0, columns="id type x y z", row="{n} 1 {x:.4f} {y:.4f} {z:.4f}", before=""):
    header = f"{before}ITEM: TIMESTEP\n{step}\nITEM: NUMBER OF ATOMS\n{len(points)}\nITEM: BOX BOUNDS pp pp pp\n"
    return header + f"0 {SIDE}\n" * 3 + f"ITEM: ATOMS {columns}\n" + _rows(points, row)


def data(points, row="{n} 1 {x:.4f} {y:.4f} {z:.4f}", heading="Atoms", sections="", title="A sample"):
    bounds = "".join(f"0 {SIDE} {axis}lo {axis}hi\n" for axis in "xyz")
    return f"{title}\n\n{len(points)} atoms\n2 atom types\n{bounds}\n{sections}{heading}\n\n" + _rows(points, row)


def xyz(points, keys="Properties=species:S:1:pos:R:3", row="W {x:.4f} {y:.4f} {z:.4f}"):
    return f'{len(points)}\nLattice="{SIDE} 0 0 0 {SIDE} 0 0 0 {SIDE}" {keys}\n' + _rows(points, row)


def _rows(points, row):
    return "".join(row.format(n=n, x=x, y=y, z=z) + "\n" for n, (x, y, z) in enumerate(points, 1))


def saved(folder, content):
    path = folder / "atoms"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def frames(folder, content, **keywords):
    return list(read_frames(saved(folder, content), **keywords))


def yaml(points, step=0):
    header = f"---\ncreator: LAMMPS\ntimestep: {step}\nnatoms: {len(points)}\nboundary: [ p, p, p, p, p, p, ]\nbox:\n"
    header += f"  - [ 0, {SIDE} ]\n" * 3 + "keywords: [ id, type, x, y, z, c_s[1], ]\ndata:\n"
    return header + _rows(points, "  - [ {n} , 1 , {x:.4f} , {y:.4f} , {z:.4f} , 0, ]") + "...\n"


def binary(points, step=0, count=None):
    columns, count = b"type x y z", len(points) if count is None else count
    header = struct.pack("<q10siiqqi6i6d", -10, b"DUMPCUSTOM", 1, 2, step, count, 0, *[0] * 6, *[0, SIDE] * 3)
    header += struct.pack("<ii5s?di10s", 4, 5, b"metal", True, 0.5, len(columns), columns)
    return header + struct.pack("<ii", 1, 4 * len(points)) + np.insert(points, 0, 1, axis=1).tobytes()


def cfg(points, keys="", scale=1, entries=3):
    cell = "".join(f"H0({i + 1},{j + 1}) = {SIDE * (i == j)} A\n" for i, j in np.ndindex(3, 3))
    header = f"Number of particles = {len(points)}\nA = {scale} Angstrom\n{cell}{keys}.NO_VELOCITY.\n"
    return f"{header}entry_count = {entries}\n183.84\nW\n" + _rows(points / SIDE, "{x:.8f} {y:.8f} {z:.8f}")


def poscar(points, scale="1.0", kind="Cartesian"):
    header = f"A sample\n{scale}\n{SIDE} 0 0\n0 {SIDE} 0\n0 0 {SIDE}\nW\n{len(points)}\n{kind}\n"
    return header + _rows(points / (SIDE if kind[0] == "D" else 1), "{x:.8f} {y:.8f} {z:.8f}")
