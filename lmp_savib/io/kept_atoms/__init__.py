"""All atoms of a frame in one to two bytes each, and the results for each atom."""
