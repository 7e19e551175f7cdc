"""Small atom files, written here so that their contents are known."""

import numpy as np

from lmp_savib.formats.read import read_frames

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
