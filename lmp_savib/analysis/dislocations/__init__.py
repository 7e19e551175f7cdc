"""Dislocation lines, as the curves around which the displacement of the crystal winds by a lattice vector."""
