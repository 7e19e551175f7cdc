"""How far a loop's rim has split into partials, as measured on its lines."""

import numpy as np

from lmp_savib.analysis.dislocations.thresholds import CORE_RADIUS
from lmp_savib.core.compiling.kernels import kernel
from lmp_savib.core.lattice import Lattice, unit

from . import thresholds
from .rims import share_of


def measure_splits(lines: np.ndarray, points: np.ndarray, loops: np.ndarray, lattice: Lattice) -> None:
    """Fill in each loop's ``split_fraction`` and ``split_width``, from the partials that name it."""
    of_point = points["line"]
    loops["split_fraction"] = loops["split_width"] = 0
    if not lines["partial"].any():
        return
    named = np.flatnonzero(lines["loop"] >= 0)
    owners, shares = lines["loop"], np.zeros(len(lines))
    shares[named] = share_of(lines[named], loops["burgers"][owners[named]])
    is_half = lines["partial"] & (owners >= 0) & (shares < thresholds.WHOLE_RIM)
    rim, split = (np.bincount(owners[named], (shares * lines["length"] * w)[named], len(loops)) for w in (1, is_half))
    loops["split_fraction"] = split / np.maximum(rim, 1e-9)
    halves = np.flatnonzero(is_half[of_point])
    if not len(halves):
        return
    halves = halves[np.argsort(owners[of_point[halves]], kind="stable")]
    line, box = of_point[halves], lattice.box
    fractions = box.fractions(points["position"][halves].astype(float))
    widths = _across(
        fractions,
        _tangents(points)[halves],
        line,
        owners[line],
        np.array(box.cell, order="C"),
        np.array(box.periodic),
        CORE_RADIUS * lattice.spacing,
    )
    known = widths < thresholds.WIDEST_RIBBON * lattice.spacing
    counts = np.bincount(owners[line[known]], minlength=len(loops))
    means = np.bincount(owners[line[known]], widths[known], len(loops)) / np.maximum(counts, 1)
    loops["split_width"] = np.where((counts == 0) & (split > 0), np.nan, means)


@kernel
def _across(
    fractions: np.ndarray, tangents: np.ndarray, lines: np.ndarray, owners: np.ndarray, cell: np.ndarray,
    periodic: np.ndarray, spacing: float,
) -> np.ndarray:  # fmt: skip
    """From each point, straight across its line, to the nearest other line of its owner. Owners are in order."""
    widths, first, step = np.full(len(lines), np.inf), 0, np.empty(3)
    for one in range(len(lines)):
        first = first if owners[first] == owners[one] else one
        for other in range(first, len(lines)):
            if owners[other] != owners[one]:
                break
            if lines[other] == lines[one]:
                continue
            for axis in range(3):
                step[axis] = fractions[other, axis] - fractions[one, axis]
                step[axis] -= np.rint(step[axis]) * periodic[axis]
            along = squared = 0.0
            for axis in range(3):
                part = step[0] * cell[0, axis] + step[1] * cell[1, axis] + step[2] * cell[2, axis]
                along, squared = along + part * tangents[one, axis], squared + part * part
            if abs(along) < spacing and 1e-6 < squared < widths[one] ** 2:
                widths[one] = np.sqrt(squared)
    return widths


def _tangents(points: np.ndarray) -> np.ndarray:
    steps = np.diff(points["position"].astype(float), axis=0) * (np.diff(points["line"]) == 0)[:, None]
    return unit(np.pad(steps, ((1, 0), (0, 0))) + np.pad(steps, ((0, 1), (0, 0))))
