"""``python docs/draw_figures.py`` draws stages.png and network.png from test frames."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import lmp_savib
from lmp_savib.analysis.occupancy.positions import lattice_of, site_positions
from lmp_savib.core.lattice import unit
from lmp_savib.io.readers.read import read_frames

HERE = Path(__file__).parent
BLUE, ORANGE, GREY = "#1f5fa8", "#d9730d", "#9aa3ad"
FAMILIES = {"1/2<111>": "#009e73", "<100>": "#cc79a7"}


def analysed(name: str) -> lmp_savib.Frame:
    (atoms,) = read_frames(HERE.parent / f"tests/frames/{name}.dump.gz")
    return lmp_savib.analyze(atoms.positions, atoms.box.cell, atoms.box.origin)


def draw_stages() -> None:
    frame = analysed("w_fpa_0p03")
    row = int((frame.loops["bulk"] / frame.loops["size"]).argmax())
    loop, box, found = frame.loops[row], lattice_of(frame).box, lmp_savib.find_primitives(frame)
    b = unit(loop["burgers"])
    u = unit(loop["habit_normal"] - b * (loop["habit_normal"] @ b))

    def seen(points: np.ndarray) -> np.ndarray:
        return box.shortest(points - loop["centre"]) @ np.array([u, np.cross(b, u), b]).T

    atoms, own = seen(site_positions(frame) + frame.sites["offset"]), found.site_loops == loop["id"]
    near = np.linalg.norm(atoms * [1, 1, 1.3], axis=1) < 0.5 * loop["diameter"] + 8
    centres, members, rim = seen(found.lines["centre"]), found.lines["loop"] == loop["id"], found.lines["boundary"]

    figure, (marks, lines, graph, outline) = plt.subplots(1, 4, figsize=(12, 4), layout="constrained")
    marks.scatter(*atoms[near & ~own, ::2].T, s=9, color=GREY, label="other marks")
    marks.scatter(*atoms[own, ::2].T, s=12, color=BLUE, label="the loop's dumbbells")
    marks.set_title("1. Marked sites\nseen across b")
    lines.errorbar(*centres[members, ::2].T, 2.7, fmt="o", ms=4, color=BLUE, ecolor=GREY, label="string")
    slope, span = -(loop["habit_normal"] @ u) / (loop["habit_normal"] @ b), np.array([-11, 11])
    lines.plot(span, span * slope, color=ORANGE, label=f"habit plane, {loop['habit_family']}")
    lines.set_title("2. Strings and their plane\nseen across b")
    graph.plot(*centres[found.edges[members[found.edges].all(axis=1)], :2].T, color=GREY, linewidth=1)
    graph.scatter(*centres[members & ~rim, :2].T, s=40, color=BLUE, zorder=3, label="bulk")
    graph.scatter(*centres[members & rim, :2].T, s=40, color=ORANGE, zorder=3, label="rim")
    graph.set_title("3. Graph of parallel strings\nseen along b")
    contour = seen(frame.contours["start"][frame.contours["loop"] == row])
    outline.fill(*contour[:, :2].T, facecolor="#dbe7f5", edgecolor=BLUE, linewidth=2, label="contour")
    outline.scatter(*centres[members, :2].T, s=8, color=GREY)
    outline.set_title(f"4. A {loop['burgers_family']} loop of {loop['size']}\nseen along b")
    for axes in figure.axes:
        axes.set(aspect="equal", xlim=(-15, 15), ylim=(-19, 14))
        axes.set_axis_off()
        axes.legend(loc="lower center", frameon=False, fontsize=9, ncols=2, columnspacing=0.8, handletextpad=0.3)
    figure.savefig(HERE / "stages.png", dpi=100)


def draw_network() -> None:
    """Three periodic copies of the box side by side, so that the lines can be followed."""
    frame = analysed("w_network")
    box = lattice_of(frame).box
    figure, axes = plt.subplots(figsize=(10, 3.9), layout="constrained")
    view = np.array([[1, 0], [0.3, 0.22], [0, 1]])
    corners = np.indices((2, 2, 2)).reshape(3, -1).T
    for i, j in np.argwhere(np.triu(abs(corners[:, None] - corners).sum(axis=2) == 1)):
        axes.plot(*(corners[[i, j]] * (3, 1, 1) @ box.cell @ view).T, color=GREY, linewidth=0.6)
    for shift in np.outer(range(3), box.cell[0]):
        holes = frame.clusters[frame.clusters["size"] < 0]
        axes.scatter(
            *((holes["centre"] + shift) @ view).T, s=-3 * holes["size"], color=GREY, alpha=0.5, lw=0, label="vacancies"
        )
        for line in frame.dislocations:
            steps = np.stack([line["points"][:-1], line["points"][1:]])
            steps += box.wrap(steps.mean(axis=0)) - steps.mean(axis=0) + shift
            colour, label = FAMILIES.get(line["burgers_family"], ORANGE), line["burgers_family"]
            axes.plot(
                *np.moveaxis(steps @ view, 2, 0), color=colour, linewidth=2.5, solid_capstyle="round", label=label
            )
    handles, labels = axes.get_legend_handles_labels()
    entries = dict(zip(labels, handles, strict=True))
    axes.legend(entries.values(), entries, loc="upper center", bbox_to_anchor=(0.5, 0.02), ncols=4, frameon=False)
    axes.set_aspect("equal")
    axes.set_axis_off()
    figure.savefig(HERE / "network.png", dpi=90)


draw_stages()
draw_network()
