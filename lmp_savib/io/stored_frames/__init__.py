"""Runs the loop stage again on frames that a run file holds.

``reanalysis`` finds their loops with other options, and ``primitives`` gives the graph behind the loops. Both use
``earlier_formats`` to bring an old frame into today's form first.
"""
