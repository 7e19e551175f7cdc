"""Runs the loop stage again on frames that a run file holds, also on those of earlier formats."""
