"""``python -m tests.validation [PART ...]`` compares the analysis with the construction and with OVITO's DXA."""

import sys

import numpy as np

import lmp_savib
from tests.analysis.dislocations.checks import covered
from tests.support import launch, md, peers
from tests.validation import blind, cases, frames, high_dose
from tests.validation import grains as of_grains
from tests.validation import long_box as of_long_box
from tests.validation import phases as of_phases
from tests.validation import scatter as of_scatter


def built(listed=cases.BUILT):
    yield "| Built | K | Defects | Found in three frames | Perimeter, Å | Lines, Å | DXA's, Å |"
    yield "|---|---|---|---|---|---|---|"
    for case in listed:
        snapshots, size = frames.built(case)
        results = [lmp_savib.analyze(*snapshot) for snapshot in snapshots]
        found = "right" if all(case.is_found(frame, size) for frame in results) else f"**{_describe(results[-1])}**"
        theirs = _in_pieces([line.length for line in peers.dxa(*snapshots[-1], md.METALS[case.element].structure)])
        perimeter = " + ".join(f"{length:.0f}" for length in results[-1].loops["perimeter"])
        name = f"{case.element} `{case.family}`{' vacancy' * (case.vacancy and case.family != 'sft')}"
        ours = _in_pieces(results[-1].dislocations["length"])
        yield f"| {name} | {case.kelvin} | {size} | {found} | {perimeter} | {ours} | {theirs} |"


def _in_pieces(lengths):
    return f"{sum(lengths):.0f}" + f" in {len(lengths)}" * (len(lengths) > 1) if len(lengths) else "none"


def _describe(frame):
    loops = [f"`{loop['burgers_family']}` of {loop['size']}" for loop in frame.loops]
    return ", ".join(loops) or str(frame.clusters["morphology"][np.abs(frame.clusters["size"]).argmax()])


def _lengths(runs):
    yield "| Metal | Frames | DXA's lines, Å | Lines over that | r | DXA's covered | Perimeters over DXA's | r |"
    yield "|---|---|---|---|---|---|---|---|"
    for element, snapshots in runs.items():
        results = [lmp_savib.analyze(*snapshot) for snapshot in snapshots]
        dxa = [peers.dxa(*snapshot, md.METALS[element].structure) for snapshot in snapshots]
        theirs = np.array([sum(line.length for line in lines) for lines in dxa])
        found = sum(
            line.length * covered(line.points, frame.dislocation_points["position"], frame.cell, 6.0)
            for frame, lines in zip(results, dxa, strict=True)
            for line in lines
            if len(frame.dislocations)
        )
        ours = np.array([(frame.dislocation_length, frame.loops["perimeter"].sum()) for frame in results]).T
        lines, loops = (f"{each.sum() / theirs.sum():.2f} | {np.corrcoef(each, theirs)[0, 1]:.2f}" for each in ours)
        usable = f"{len(results)}" + "".join(f", one {frame.status}" for frame in results if frame.status != "ok")
        yield f"| {element} | {usable} | {theirs.sum():,.0f} | {lines} | {found / theirs.sum():.0%} | {loops} |"


def length():
    yield from _lengths({"W": frames.accumulated("W")[3::4]})


def unseen():
    yield from built(blind.BUILT)
    yield ""
    yield from _lengths({element: blind.damaged(element) for element in blind.BOXES})


def ribbons():
    yield "| Metal | K | Width, Å | DXA's, Å |\n|---|---|---|---|"
    for element, kelvin in ((element, kelvin) for element in ("Cu", "Ni") for kelvin in (300, 600)):
        snapshots = frames.ribbons(element, kelvin)
        ours = [cases.ribbon_widths(lmp_savib.analyze(*each).dislocations["points"], each[1]) for each in snapshots]
        theirs = [cases.ribbon_widths([x.points for x in peers.dxa(*each, "fcc")], each[1]) for each in snapshots]
        yield f"| {element} | {kelvin} | {np.mean(ours):.1f} | {np.mean(theirs):.1f} |"


def dose():
    with high_dose.run() as run:
        doses, theirs = frames.kept("dxa_high_dose", high_dose.dxa_lengths)
        high_dose.draw(run, doses, theirs, launch.ROOT / "docs/high-dose.png")
        ours, usable = (
            np.interp(doses, run.frames["dpa"], run.frames["dislocation_length"]),
            run.frames["status"] == "ok",
        )
    yield f"{usable.sum()} of {len(usable)} frames are ok"
    yield f"Lines over DXA's: {ours.sum() / theirs.sum():.2f}, r = {np.corrcoef(ours, theirs)[0, 1]:.2f}"


def network():
    high_dose.run().close()
    snapshots = frames.simulated(
        "network_W", "W", lambda: high_dose.snapshot(0.22), lambda each: each.warm(300, 400).frames(100, 25)
    )
    results = [lmp_savib.analyze(*snapshot) for snapshot in snapshots]
    ours, counts = np.array([(frame.dislocation_length, len(frame.loops)) for frame in results]).T
    shares = 1 - np.array([frame.network_length for frame in results]) / ours
    yield f"Loops: {counts.min():.0f} to {counts.max():.0f}, with {np.count_nonzero(np.diff(counts))} changes"
    yield f"Their share of the length: {shares.mean():.1%} ± {shares.std():.1%}"
    theirs = frames.kept("dxa_network", lambda: [sum(x.length for x in peers.dxa(*one, "bcc")) for one in snapshots])
    for name, lengths in (("Lines", ours), ("DXA's", theirs)):
        yield f"{name}: {np.mean(lengths):.0f} Å, which changes by {np.abs(np.diff(lengths)).mean():.1f} Å a frame"


def scatter():
    yield from of_scatter.table()


def long_box():
    yield from of_long_box.table()


def grains():
    yield from of_grains.damaged()
    yield ""
    yield from of_grains.undamaged()


def warm():
    yield from of_phases.warm()


def precipitate():
    yield from of_phases.precipitate()


_ALL = (built, length, unseen, ribbons, dose, network, scatter, long_box, grains, warm, precipitate)
PARTS = {part.__name__: part for part in _ALL}
if unknown := set(sys.argv[1:]) - set(PARTS):
    sys.exit(f"There is no part {unknown.pop()!r}; the parts are {', '.join(PARTS)}.")
for name in sys.argv[1:] or PARTS:
    for line in PARTS[name]():
        print(line, flush=True)
    print()
