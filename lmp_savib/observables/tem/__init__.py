"""This folder simulates a transmission electron microscope (TEM), in the two-beam and column approximations.

``image`` has the public ``tem_image``, and calls the rest. ``microscope`` checks the settings, ``scattering`` gives the
extinction distance, ``columns`` takes the two beams through the foil, and ``picture`` draws the result. The fixed
numbers are in ``observables/thresholds.py``.
"""
