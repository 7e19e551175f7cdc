"""What the root tells the user about each frame."""

import math
from collections import Counter

from lmp_savib.frame import UNKNOWN, Frame

from . import process

REMEMBERED_WARNINGS = 100
WHOLLY_ORDERED = 0.99  # the ordered share from which it is not worth its room on the line


def frame_line(frame: Frame, *, named_trial: bool, dose_is_open: bool) -> str:
    parts = [f"trial {frame.trial}"] * (named_trial or frame.trial > 0) + [f"step {frame.step}"]
    if frame.start == "marked":
        parts.append("start")
    if not math.isnan(frame.cascades) and not dose_is_open:  # the file can be corrected, and the screen cannot
        parts.append(f"cascade {frame.cascades:g}")
    if not math.isnan(frame.dpa) and not (dose_is_open and frame.dose_model != "user"):
        parts.append(f"{frame.dpa:.3g} dpa")
    kept = ["atoms kept"] * bool(frame.kept_atoms)
    if frame.status == "failed":
        return ", ".join([*parts, "failed", *kept])
    if len(frame.grains) > 1:
        parts.append(f"{len(frame.grains)} grains ({frame.interior_atoms / frame.atoms:.0%} interior)")
    parts += [f"{frame.open_vacancies} vac", f"{frame.lone_interstitials} lone int", f"{frame.tgs_defects} for TGS"]
    parts += _surface(frame)
    parts.append(_loops(frame))
    if frame.dislocation_length > 0:
        parts.append(f"{frame.dislocation_length / 10:.1f} nm of line")
    if frame.network_length > 0:
        share = frame.network_length / frame.dislocation_length
        what = "network" if frame.dislocation_lines["spans"].any() else "outside loops"  # as a few small rings are
        parts.append(f"{share:.0%} {what}")
    if frame.antisites != UNKNOWN:
        parts.append(f"{frame.antisites} antisite{'s' * (frame.antisites != 1)}")
    if frame.antisites != UNKNOWN and frame.ordered_share < WHOLLY_ORDERED:
        parts.append(f"{frame.ordered_share:.1%} ordered")
    if len(frame.unexplained):
        parts.append(f"{frame.atoms_by_class['unexplained']} atoms unexplained")
    if frame.hot:
        parts.append("hot")
    return ", ".join(parts + kept)


def _surface(frame: Frame) -> list[str]:
    counts = {"surface vac": frame.surface_vacancies, "adatoms": frame.adatoms, "sputtered": frame.sputtered_atoms}
    known = {words: count for words, count in counts.items() if not math.isnan(count)}
    return [f"{count:.0f} {words}" for words, count in known.items()] if any(known.values()) else []


def _loops(frame: Frame) -> str:
    families = Counter(frame.loops["burgers_family"].tolist())
    detail = ", ".join(f"{count} x {family}" for family, count in families.most_common(3))
    more = ", ..." * (len(families) > 3)
    return f"{len(frame.loops)} loop{'s' * (len(frame.loops) != 1)}" + (f" ({detail}{more})" if detail else "")


class Warnings:
    """Prints each warning once, since one that recurs at every frame would bury the job's output."""

    def __init__(self, speaks: bool) -> None:
        self._speaks = speaks
        self._given: dict[str, None] = {}

    def give(self, message: str, about: str | None = None, kind: str = "warning") -> None:
        """``about`` stands for a message whose wording varies."""
        key = about or message
        if self._speaks and key not in self._given:
            process.complain(kind, message)
            self._given[key] = None
            if len(self._given) > REMEMBERED_WARNINGS:
                del self._given[next(iter(self._given))]

    def note(self, message: str, about: str | None = None) -> None:
        self.give(message, about, "note")

    def forget(self, about: str) -> bool:
        """Whether it had been given."""
        return self._given.pop(about, False) is None
