"""Writes version_1.h5, which every later release must read: python -m tests.store.make_version_1

Once a release has gone out with the file, it is never written again.
"""

import warnings
from pathlib import Path

from lmp_savib.frame import Frame
from tests.runs import loop, record, tungsten

PATH = Path(__file__).with_name("version_1.h5")

if __name__ == "__main__":
    warnings.filterwarnings("ignore", ".*superseded")
    dose = {"pka_energy": 50e3, "element": "W", "title": "Å 1"}

    def cascade(number, loops, **values):
        frame = tungsten(loops, [[0, 0, 0]], step=100 * number, source_time=0.2 * number, **values)
        return frame, {"cascades": number}, {}

    small, large = loop([50, 50, 50], 19), loop([120, 30, 70], 61, (1, 0, 0), "vacancy")
    failed = Frame(step=350, source_time=0.7, status="failed", note="No crystal")
    record(
        PATH, [cascade(1, [small]), cascade(2, [small]), cascade(3, [], status="hot"), failed], overwrite=True, **dose
    )
    record(PATH, [cascade(3, [large, small])], **dose)
