"""This module remembers where a frame's material lay, in the box that its atoms came in.

That outlasts the atoms. It serves to tell a recoil in the material from a sputtered atom or an incoming ion.
"""

from typing import NamedTuple

import numpy as np

from lmp_savib.core.box import Box

from .find import Material
from .gaps import unsplit
from .vacuum import IN_MATERIAL, Vacuum


class MaterialLocation(NamedTuple):
    """This says where the material lies in a box that has vacuum."""

    given: Box  # the box that the atoms came in
    centred: Box  # as large, but with the material in its middle, and open where vacuum crosses it
    vacuum: Vacuum

    @classmethod
    def of(cls, material: Material, given: Box) -> "MaterialLocation | None":
        """Return where the material lies in the ``given`` box, or None if it fills a periodic box."""
        if material.vacuum is None:
            return None
        corner = material.atoms.corners.mean(axis=0) - given.cell.sum(axis=0) / 2
        return cls(given, Box(given.cell, corner, material.atoms.box.periodic), material.vacuum)

    def in_one_piece(self, positions: np.ndarray) -> np.ndarray:
        """Return the periodic images of ``positions`` (N, 3), in Å, that lie in or nearest to the material."""
        return unsplit(positions, self.given, self.centred)

    def headings(self, positions: np.ndarray, velocities: np.ndarray) -> np.ndarray:
        """Return (N,) 0 for each atom in the material, 1 for one that flies away from it, and -1 for any other.

        ``positions`` (N, 3) are in Å, and ``velocities`` (N, 3) in any unit.
        """
        box, positions = self.centred, self.in_one_piece(positions)
        # Offsets and velocities are both in fractions of the box, so their product needs each width twice.
        offsets = (box.fractions(positions) - 0.5) * box.widths**2 * ~np.array(box.periodic)
        is_leaving = (offsets * (velocities @ box.inverse)).sum(axis=1) > 0
        return np.where(is_leaving, 1, -1) * (self.vacuum.classify(positions) != IN_MATERIAL)
