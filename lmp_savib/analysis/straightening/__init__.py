"""Straightening: the long waves are taken out of the atoms' positions, so that one rigid lattice fits them."""
