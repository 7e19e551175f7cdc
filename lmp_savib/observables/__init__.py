"""Derives time series, cascade statistics and simulated micrographs from frames that are already analysed."""
