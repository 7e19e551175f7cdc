"""Draws the plots of a run, and joins them into one HTML page that works offline."""
