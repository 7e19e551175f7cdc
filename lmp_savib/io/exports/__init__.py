"""Writes a run's results in the formats that OVITO, ParaView, LAMMPS and spreadsheets read."""
