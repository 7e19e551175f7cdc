"""``python docs/draw_stages.py`` draws stages.png from one cluster of a test frame."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import lmp_savib
from lmp_savib.crystal.lattice import unit
from lmp_savib.defects.positions import lattice_of, site_positions
from lmp_savib.formats.read import read_frames

HERE = Path(__file__).parent
BLUE, ORANGE, GREY = "#1f5fa8", "#d9730d", "#9aa3ad"

(atoms,) = read_frames(HERE.parent / "tests/frames/w_fpa_0p03.dump.gz")
frame = lmp_savib.analyze(atoms.positions, atoms.box.cell, atoms.box.origin)
row = int((frame.loops["bulk"] / frame.loops["size"]).argmax())
loop, lattice = frame.loops[row], lattice_of(frame)
b = unit(loop["burgers"])
u = unit(loop["habit_normal"] - b * (loop["habit_normal"] @ b))
view = np.array([u, np.cross(b, u), b]).T

sites = lattice.box.shortest(site_positions(frame) - loop["centre"]) @ view
near = np.linalg.norm(sites * [1, 1, 1.3], axis=1) < 0.5 * loop["diameter"] + 8
sites, offsets = sites[near], frame.sites["offset"][near] @ view
_, which, counts = np.unique(sites.round(2), axis=0, return_inverse=True, return_counts=True)
shared = counts[which] > 1
dumbbells = np.unique(sites[shared].round(2), axis=0)
across = np.linalg.norm(dumbbells[:, None, :2] - dumbbells[:, :2], axis=2)
edges = (across > 1) & (across < 1.1 * lattice.spacing)
dumbbells, edges = dumbbells[edges.any(axis=1)], edges[np.ix_(edges.any(axis=1), edges.any(axis=1))]
contour = (frame.contours["start"][frame.contours["loop"] == row] - loop["centre"]) @ view

figure, (marks, lines, graph, outline) = plt.subplots(1, 4, figsize=(12, 3.5), layout="constrained")
marks.scatter(*(sites + offsets)[~shared][:, ::2].T, s=9, color=GREY, label="displaced atom")
marks.scatter(*(sites + offsets)[shared][:, ::2].T, s=12, color=BLUE, label="atom on a shared site")
marks.set_title("1. Marked sites\nseen across b")
for x, y, _ in dumbbells:
    heights = (sites + offsets)[np.linalg.norm(sites[:, :2] - (x, y), axis=1) < 0.5, 2]
    lines.plot([x, x], [heights.min(), heights.max()], color=GREY, linewidth=1)
lines.scatter(*dumbbells[:, ::2].T, s=14, color=BLUE, zorder=3, label="centre of a line")
normal, span = loop["habit_normal"] @ view, np.array([-11, 11])
lines.plot(span, -span * normal[0] / normal[2], color=ORANGE, label=f"habit plane, {loop['habit_family']}")
lines.set_title("2. Lines and their plane\nseen across b")
for i, j in zip(*np.nonzero(np.triu(edges)), strict=True):
    graph.plot(*dumbbells[[i, j], :2].T, color=GREY, linewidth=1)
bulk = edges.sum(axis=1) >= 5
graph.scatter(*dumbbells[bulk, :2].T, s=40, color=BLUE, zorder=3, label="bulk")
graph.scatter(*dumbbells[~bulk, :2].T, s=40, color=ORANGE, zorder=3, label="boundary")
graph.set_title("3. Graph of parallel lines\nseen along b")
outline.fill(*contour[:, :2].T, facecolor="#dbe7f5", edgecolor=BLUE, linewidth=2, label="contour")
outline.scatter(*dumbbells[:, :2].T, s=8, color=GREY)
outline.set_title(f"4. A {loop['burgers_family']} loop of {loop['size']}\nseen along b")
for axes in figure.axes:
    axes.set(aspect="equal", xlim=(-15, 15), ylim=(-19, 14))
    axes.set_axis_off()
    axes.legend(loc="lower center", frameon=False, fontsize=9, ncols=2, columnspacing=0.8, handletextpad=0.3)
figure.savefig(HERE / "stages.png", dpi=100)
