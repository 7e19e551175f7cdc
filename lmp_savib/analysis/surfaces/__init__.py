"""Measures the faces of a slab, their erosion, and the damage against depth."""
