"""Composes the line that is printed for each frame, such as "step 500, 3 vac, 1 lone int, 1 for TGS, 0 loops"."""

import math
from collections import Counter

from lmp_savib.frame import UNKNOWN, Frame

SHOWN_FAMILIES = 3  # of Burgers vectors, the commonest first; more would make the line too long
WHOLLY_ORDERED = 0.99  # the ordered share from which it is no longer worth showing


def frame_line(frame: Frame, *, named_trial: bool, dose_is_open: bool) -> str:
    """Return the line that sums up a recorded frame.

    ``named_trial`` says that the user numbers the trials, so trial 0 is shown too. ``dose_is_open`` says that a later
    frame may still correct this one's dose. A computed dose is then left out, since the screen cannot be corrected.
    """
    parts = _when(frame, named_trial=named_trial, dose_is_open=dose_is_open)
    parts += ["failed"] if frame.status == "failed" else _findings(frame)
    if frame.kept_atoms:
        parts.append("atoms kept")
    return ", ".join(parts)


def _when(frame: Frame, *, named_trial: bool, dose_is_open: bool) -> list[str]:
    """Return the phrases for the frame's place in the run: its trial, step, cascade and dose.

    The flags are those of ``frame_line``.
    """
    parts = [f"trial {frame.trial}"] if named_trial or frame.trial > 0 else []
    parts.append(f"step {frame.step}")
    if frame.start == "marked":
        parts.append("start")
    if not math.isnan(frame.cascades) and not dose_is_open:
        parts.append(f"cascade {frame.cascades:g}")
    if not math.isnan(frame.dpa) and not (dose_is_open and frame.dose_model != "user"):
        parts.append(f"{frame.dpa:.3g} dpa")
    return parts


def _findings(frame: Frame) -> list[str]:
    """Return the phrases for what was found in a frame that has not failed."""
    parts = []
    if len(frame.grains) > 1:
        parts.append(f"{len(frame.grains)} grains ({frame.interior_atoms / frame.atoms:.0%} interior)")
    parts += [f"{frame.open_vacancies} vac", f"{frame.lone_interstitials} lone int", f"{frame.tgs_defects} for TGS"]
    parts += [*_surface(frame), _loops(frame), *_dislocations(frame), *_order(frame)]
    if len(frame.unexplained):
        parts.append(f"{frame.atoms_by_class['unexplained']} atoms unexplained")
    if frame.hot:
        parts.append("hot")
    return parts


def _surface(frame: Frame) -> list[str]:
    """Return the phrases for the damage at a free surface, or none if there is no such damage."""
    counts = {"surface vac": frame.surface_vacancies, "adatoms": frame.adatoms, "sputtered": frame.sputtered_atoms}
    known = {words: count for words, count in counts.items() if not math.isnan(count)}
    return [f"{count:.0f} {words}" for words, count in known.items()] if any(known.values()) else []


def _loops(frame: Frame) -> str:
    """Return the phrase for the number of loops, with their commonest Burgers vectors."""
    families = Counter(frame.loops["burgers_family"].tolist())
    detail = ", ".join(f"{count} x {family}" for family, count in families.most_common(SHOWN_FAMILIES))
    more = ", ..." if len(families) > SHOWN_FAMILIES else ""
    return f"{len(frame.loops)} loop{'s' * (len(frame.loops) != 1)}" + (f" ({detail}{more})" if detail else "")


def _dislocations(frame: Frame) -> list[str]:
    """Return the phrases for the length of dislocation line, and for the share of it that is in no loop."""
    parts = []
    if frame.dislocation_length > 0:
        parts.append(f"{frame.dislocation_length / 10:.1f} nm of line")
    if frame.network_length > 0:
        share = frame.network_length / frame.dislocation_length
        what = "network" if frame.dislocation_lines["spans"].any() else "outside loops"  # small rings are no network
        parts.append(f"{share:.0%} {what}")
    return parts


def _order(frame: Frame) -> list[str]:
    """Return the phrases for the antisites and the ordered share of an ordered alloy. Other crystals have none."""
    if frame.antisites == UNKNOWN:
        return []
    parts = [f"{frame.antisites} antisite{'s' * (frame.antisites != 1)}"]
    if frame.ordered_share < WHOLLY_ORDERED:
        parts.append(f"{frame.ordered_share:.1%} ordered")
    return parts
