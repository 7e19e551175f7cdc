"""Point defects where the box's one rigid lattice does not fit: each cluster is counted on a lattice of its own."""
