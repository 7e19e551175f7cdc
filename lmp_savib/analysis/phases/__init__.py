"""Accounts for every atom, and finds the regions that the other stages have not understood."""
