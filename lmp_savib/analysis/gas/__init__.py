"""Tells which atom types are gas, and finds the gas in each vacancy and void.

"Gas" is any type that has no sites of its own, so it takes in light solutes such as carbon. Read the modules in this
order:

1. ``detect`` judges each type by its name and mass, and follows the verdicts from frame to frame.
2. ``by_position`` judges by where the atoms lie, if names and masses leave a doubt.
3. ``bubbles`` gathers the gas atoms, and counts those in each cluster of vacancies.
"""
