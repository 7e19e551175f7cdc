"""Writes a run's results in the formats that OVITO, ParaView, LAMMPS and spreadsheets read.

``tables`` writes CSV, and ``xyz`` extended XYZ. With those, ``defects`` writes the marked sites and the primitives,
``atoms`` the kept atoms, and ``boundaries`` the grain boundaries. ``lines`` writes loops and dislocation lines.
"""
