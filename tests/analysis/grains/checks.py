"""This module compares two frames of one polycrystal."""

import numpy as np

from lmp_savib.frame import TABLES


def assert_same_tables(frame, other):
    """Assert that all tables of two frames are equal, but for the rounding of their floats."""
    for table in TABLES:
        for name in table.dtype.names:
            ours, theirs = (getattr(each, table.name)[name] for each in (frame, other))
            if ours.dtype.kind == "f":
                np.testing.assert_allclose(ours, theirs, rtol=1e-5, atol=1e-4, err_msg=f"{table.name}.{name}")
            else:
                assert ours.tolist() == theirs.tolist(), f"{table.name}.{name}"
