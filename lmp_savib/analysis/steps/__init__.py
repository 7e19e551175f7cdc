"""The steps that ``pipeline.py`` takes. Each calls some stages, and hands their results from one to the next.

Every function here that takes the ``BoxState`` is collective: all ranks of the box must call it.
"""
