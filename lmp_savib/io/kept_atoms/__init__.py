"""Keeps all atoms of a frame in the run file, in one to two bytes each.

``choice`` decides which frames keep their atoms, ``encode`` compresses them, and ``decode`` gives them back.
"""
