"""These panels show a surface under ions: what it gains and loses, how it recedes, and where the ions come to rest."""

from itertools import cycle
from typing import TYPE_CHECKING

import numpy as np

from lmp_savib.analysis.surfaces.thresholds import DEPTH_LAYER
from lmp_savib.observables.by_frame import key
from lmp_savib.observables.surface_damage import FACES
from lmp_savib.tracking.start import NO_START, start_of

from .drawing import BLUE, CURVE, GREEN, INK, PALETTE, VERMILION, draw_curve, show_message
from .one_trial import Trial
from .trials import Trials

if TYPE_CHECKING:
    from matplotlib.axes import Axes

LEAST_RELIEF = 0.2  # nm, up and down, that the colours span; or a flat face would show only rounding errors


def counts(axes: "Axes", trials: Trials) -> None:
    """Draw the numbers of surface vacancies, adatoms and sputtered atoms."""
    for name, colour in (("surface_vacancies", BLUE), ("adatoms", VERMILION), ("sputtered_atoms", INK)):
        draw_curve(axes, trials, name, name.replace("_", " "), colour)
    axes.set_ylabel("Since the starting state")
    axes.locator_params("y", integer=True)


def yields(axes: "Axes", trials: Trials) -> None:
    """Draw the sputtering yield, for all atoms and for each atom type."""
    draw_curve(axes, trials, "sputter_yield", "all, less those that stay", INK)
    for atom_type, colour in zip(trials.classes("sputter_yield"), cycle(PALETTE)):
        draw_curve(axes, trials, key("sputter_yield", atom_type), f"type {atom_type}", colour)
    axes.set_ylabel("Atoms for each ion")


def _struck_face(trials: Trials) -> int:
    """Return the place in FACES of the face that has changed most, which is taken to be the one that the ions hit."""

    def change(face: str) -> float:
        """Return the ranges of a face's recession and of its roughness, added together, in Å."""
        series = (trials.curve(key(name, face)).mean for name in ("recession", "roughness"))
        return sum(np.ptp(each[np.isfinite(each)]) for each in series if np.isfinite(each).any())

    return int(change(FACES[1]) >= change(FACES[0]))


def relief(axes: "Axes", trials: Trials) -> None:
    """Draw the recession and roughness of the struck face, and the depth of the largest crater."""
    face = FACES[_struck_face(trials)]
    draw_curve(axes, trials, key("recession", face), "recession", BLUE)
    draw_curve(axes, trials, key("roughness", face), "roughness", VERMILION)
    draw_curve(axes, trials, "crater_depth", "crater's depth", GREEN)
    axes.set_ylabel(f"Of the {face} face (Å)")


def crater(axes: "Axes", trials: Trials) -> None:
    """Draw the volume of the largest crater."""
    draw_curve(axes, trials, "crater_volume", "the largest crater", GREEN, 1e-3)
    axes.set_ylabel("Volume (nm³)")


def height_map(axes: "Axes", trials: Trials) -> None:
    """Draw the heights of the struck face as a colour map, for the first trial's last usable frame that has one."""
    trial = trials.members[0]
    face = _struck_face(trials)
    mapped = trial.rows[trial.frames["height_map_count"][trial.rows] > 0]
    if not len(mapped):
        show_message(axes, "No slab")
        return
    frame = trial.run[int(mapped[-1])]
    shape = frame.height_map["tile"].max(axis=0).astype(int) + 1
    heights = frame.height_map["heights"][:, face].reshape(shape) / 10
    flat = _in_own_plane(frame.cell[frame.periodic] / 10)
    corners = np.indices(shape + 1).transpose(1, 2, 0) / shape @ flat
    limit = max(np.abs(np.nan_to_num(heights)).max(), LEAST_RELIEF)
    mesh = axes.pcolormesh(
        *corners.transpose(2, 0, 1), heights, cmap="RdBu_r", vmin=-limit, vmax=limit, rasterized=True
    )
    axes.figure.colorbar(mesh, cax=axes.inset_axes((1.04, 0, 0.05, 1)), label="Height (nm)")
    first, second = np.array(list("xyz"))[frame.periodic]
    which = f"{trial.name}, frame {frame.index}" if len(trials.members) > 1 else f"frame {frame.index}"
    axes.set(aspect="equal", ylabel=f"{second} (nm)", ylim=(0, flat[1, 1]))
    axes.set_xlabel(f"{first} (nm); the {FACES[face]} face in {which}", parse_math=False)
    axes.grid(False)


def _in_own_plane(edges: np.ndarray) -> np.ndarray:
    """Return (2, 2) the two ``edges`` (2, 3) of a face in its own plane, with the first along the horizontal."""
    along = edges[0] / np.linalg.norm(edges[0])
    return np.column_stack([edges @ along, np.linalg.norm(np.cross(along, edges), axis=1)])


def implanted(axes: "Axes", trials: Trials) -> None:
    """Draw a histogram of the depths of each implanted atom type, as the mean over the trials' last usable frames."""
    rows = np.concatenate([_implanted_rows(trial) for trial in trials.members])
    rows = rows[np.isfinite(rows["depth"])]
    if not len(rows):
        show_message(axes, "No implanted atoms")
        return
    for atom_type, colour in zip(np.unique(rows["type"]), cycle(PALETTE)):
        own = rows[rows["type"] == atom_type]
        # An empty layer at the end brings the curve back to 0.
        atoms = np.bincount(own["layer"], own["atoms"], rows["layer"].max() + 2) / len(trials.members)
        edges = np.arange(len(atoms)) * DEPTH_LAYER / 10
        mean = np.average(own["depth"], weights=own["atoms"]) / 10
        label = f"type {atom_type}, mean {mean:.2f} nm"
        axes.plot(edges, atoms, drawstyle="steps-post", color=colour, label=label, gid=CURVE)
    axes.set(xlabel="Depth under the top face (nm), at the end", ylabel="Atoms in a layer")


def _implanted_rows(trial: Trial) -> np.ndarray:
    """Return the last frame's type profile, without the types that the starting state has."""
    analysed = np.flatnonzero(trial.frames["status"] != "failed")
    rows = trial.run.table("type_profile", int(trial.rows[-1]))
    if (start := start_of(trial.frames[analysed])) == NO_START:
        return rows[:0]
    own = trial.run.table("type_profile", int(analysed[start]))["type"]
    return rows[~np.isin(rows["type"], own if len(own) else 1)]  # a state with only the type 1 stores no profile
