"""What the observables of any run must satisfy."""

import numpy as np

from lmp_savib.observables import series


def assert_same_when_read_in_pieces(frames, observe, monkeypatch):
    whole = observe(frames)
    monkeypatch.setattr(series, "ROWS_AT_ONCE", 1)
    pieces = observe(frames)
    assert pieces.keys() == whole.keys()
    for name, values in whole.items():
        np.testing.assert_array_equal(pieces[name], values, name, strict=True)
