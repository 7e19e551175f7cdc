"""A virtual transmission electron microscope (TEM), in the two-beam and column approximations."""
