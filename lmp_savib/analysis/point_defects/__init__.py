"""Counting defects beside lines that span, where the crystal has slipped and no one lattice fits it."""
