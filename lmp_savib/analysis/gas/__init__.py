"""Tells which atom types are gas, and finds the gas in each vacancy and void."""
