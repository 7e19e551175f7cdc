"""``python -m tests.validation [PART ...]`` compares the analysis with the construction and with OVITO's DXA."""

import sys

import numpy as np

import lmp_savib
from tests import md, peers
from tests.validation import cases, frames


def built():
    yield "| Built | K | Defects | Found in three frames | Perimeter, Å | DXA's lines, Å |\n|---|---|---|---|---|---|"
    for case in cases.BUILT:
        snapshots, size = frames.built(case)
        results = [lmp_savib.analyze(*snapshot) for snapshot in snapshots]
        found = "right" if all(case.is_found(frame, size) for frame in results) else f"**{_describe(results[-1])}**"
        lines = peers.dxa(*snapshots[-1], md.METALS[case.element].structure)
        perimeter = " + ".join(f"{length:.0f}" for length in results[-1].loops["perimeter"])
        dxa = f"{sum(line.length for line in lines):.0f}" + f" in {len(lines)} pieces" * (len(lines) > 1)
        name = f"{case.element} `{case.family}`{' vacancy' * (case.vacancy and case.family != 'sft')}"
        yield f"| {name} | {case.kelvin} | {size} | {found} | {perimeter} | {dxa if lines else 'none'} |"


def _describe(frame):
    loops = [f"`{loop['burgers_family']}` of {loop['size']}" for loop in frame.loops]
    return ", ".join(loops) or str(frame.clusters["morphology"][np.abs(frame.clusters["size"]).argmax()])


def length():
    snapshots = frames.accumulated("W")[3::4]
    ours = np.array([lmp_savib.analyze(*snapshot).loops["perimeter"].sum() for snapshot in snapshots])
    theirs = np.array([sum(line.length for line in peers.dxa(*snapshot, "bcc")) for snapshot in snapshots])
    r = np.corrcoef(ours, theirs)[0, 1]
    yield f"Line length in {len(ours)} frames of W: {ours.sum() / theirs.sum():.2f} times DXA's, r = {r:.3f}"


def stability():
    yield "| Metal | Loops | Changes in 100 frames | DXA's lines | Its changes | Allowed |\n|---|---|---|---|---|---|"
    for element in ("W", "Ni", "Zr"):
        snapshots = frames.consecutive(element)
        ours = [len(lmp_savib.analyze(*snapshot).loops) for snapshot in snapshots]
        structure = md.METALS[element].structure
        theirs = frames.kept(f"dxa_{element}", lambda s=snapshots, t=structure: [len(peers.dxa(*one, t)) for one in s])
        changes, their_changes = np.count_nonzero(np.diff([ours, theirs]), axis=1)
        spans = [f"{min(counts)} to {max(counts)}" if np.ptp(counts) else counts[0] for counts in (ours, theirs)]
        yield f"| {element} | {spans[0]} | {changes} | {spans[1]} | {their_changes} | {max(2, their_changes // 3)} |"


PARTS = {part.__name__: part for part in (built, length, stability)}
if unknown := set(sys.argv[1:]) - set(PARTS):
    sys.exit(f"There is no part {unknown.pop()!r}; the parts are {', '.join(PARTS)}.")
for name in sys.argv[1:] or PARTS:
    for line in PARTS[name]():
        print(line, flush=True)
    print()
