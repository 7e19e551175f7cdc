"""The box, the crystal structures as data, and the lattice fit."""
