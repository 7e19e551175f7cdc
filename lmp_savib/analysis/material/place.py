"""What is kept of a frame's material once its atoms are gone: where it lay in the box that was given."""

from typing import NamedTuple

import numpy as np

from lmp_savib.core.box import Box

from .find import Material
from .gaps import unsplit
from .vacuum import Vacuum


class Place(NamedTuple):
    given: Box
    about: Box  # as large, but with the material in its middle, and open where vacuum crosses it
    vacuum: Vacuum

    @classmethod
    def of(cls, material: Material, given: Box) -> "Place | None":
        """Return None for a material that fills a periodic box."""
        if material.vacuum is None:
            return None
        corner = material.atoms.corners.mean(axis=0) - given.cell.sum(axis=0) / 2
        return cls(given, Box(given.cell, corner, material.atoms.box.periodic), material.vacuum)

    def in_one_piece(self, positions: np.ndarray) -> np.ndarray:
        """Return the periodic images of ``positions`` (N, 3) that lie in or nearest to the material."""
        return unsplit(positions, self.given, self.about)

    def headings(self, positions: np.ndarray, velocities: np.ndarray) -> np.ndarray:
        """Return (N,) for some atoms 0 if each is in the material, 1 if it flies away, and -1 if towards it."""
        box, positions = self.about, self.in_one_piece(positions)
        offsets = (box.fractions(positions) - 0.5) * box.widths**2 * ~np.array(box.periodic)
        is_leaving = (offsets * (velocities @ box.inverse)).sum(axis=1) > 0
        return np.where(is_leaving, 1, -1) * (self.vacuum.verdicts(positions) > 0)
