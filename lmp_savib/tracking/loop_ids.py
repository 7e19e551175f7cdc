"""Loop ids that last from frame to frame, and the events in a loop's life."""

from dataclasses import dataclass, replace

import numpy as np

from lmp_savib.analysis.dislocations.melts import shock_balls
from lmp_savib.analysis.dislocations.thresholds import MELT_REACH
from lmp_savib.analysis.occupancy.positions import lattice_of
from lmp_savib.core.neighbours import periodic_pairs
from lmp_savib.frame import EVENTS, Frame

from .drift import FEWEST_VOTES, Landmarks
from .fates import Before, causes_of
from .matching import PARALLEL, Discs, absorbers, match, steady


@dataclass(frozen=True, eq=False)
class _Sighting:
    loops: np.ndarray
    landmarks: Landmarks
    drift: np.ndarray
    job: int
    melts: tuple[np.ndarray, np.ndarray]  # the centres and radii of balls within which a melt may hide or fake a loop
    state: Before

    @classmethod
    def of(cls, frame: Frame) -> "_Sighting":
        melts = np.zeros((0, 3)), np.zeros(0)
        if frame.hot:  # a frame of the first format does not say where its melts are
            melts = (
                shock_balls(frame.melts, lattice_of(frame))
                if len(frame.melts)
                else (np.zeros((1, 3)), np.array([np.inf]))
            )
        return cls(_copy(frame.loops), Landmarks.of(frame), frame.drift, frame.job, melts, Before.of(frame))

    def are_near_melts(self, points: np.ndarray) -> np.ndarray:
        return np.isin(
            np.arange(len(points)), periodic_pairs(self.landmarks.box, self.melts[0], points, self.melts[1])[1]
        )

    def seen_from(self, now: "_Sighting", shift: np.ndarray) -> Discs:
        return Discs.of(self.loops, self.landmarks.carry(self.loops["centre"], now.landmarks, shift))


class Tracker:
    """Compares each frame with the one before. Near a melt it trusts the last that was neither hot nor failed."""

    def __init__(self, next_id: int = 0) -> None:
        self.next_id = next_id
        self._settled: _Sighting | None = None
        self._hot: _Sighting | None = None  # the latest hot frame since then, with the loops that its melts hide
        self._molten: set[int] = set()  # the ids of the settled frame's loops that a melt has touched since

    def remember(self, frame: Frame) -> None:
        """Take in a frame that has its ids already."""
        self._keep(_Sighting.of(frame), frame.hot)

    def follow(self, frame: Frame) -> Frame:
        """The frame with lasting loop ids, and with its events."""
        if frame.status == "failed":
            return replace(frame, next_loop_id=self.next_id)
        now = _Sighting.of(frame)
        new = Discs.of(now.loops, now.loops["centre"])
        ids = np.full(len(new), -1)
        old = new[np.arange(0)]
        if self._hot is not None:
            _take_ids(ids, self._hot, ~self._hot.are_near_melts(self._hot.loops["centre"]), now, new)
        if self._settled is not None and len(self._settled.loops):
            old, partner = _link(self._settled, now, new)
            if self._hot is None:
                ids[partner >= 0] = self._settled.loops["id"][partner[partner >= 0]]
            else:
                _take_ids(ids, self._settled, True, now, new)
        if self._hot is not None:
            _take_ids(ids, self._hot, True, now, new)
        unseen = np.flatnonzero(ids < 0)
        ids[unseen] = self.next_id + np.arange(len(unseen))
        self.next_id += len(unseen)
        now.loops["id"] = ids
        before = now.loops[:0] if self._settled is None else self._settled.loops
        events = EVENTS.empty() if frame.hot else _events(before, now, old, new)
        if frame.hot:
            self._molten |= _touched_by_melts(before["id"], old, now, frame)
        elif self._settled and len(vanished := np.flatnonzero(events["event"] == "vanished")):
            events["cause"][vanished] = self._causes(events["id"][vanished], self._settled, old, now, frame)
        remembered = np.append(now.loops, self._hidden(now)) if frame.hot else _copy(now.loops)
        self._keep(replace(now, loops=remembered), frame.hot)  # a copy, since the caller may write to its rows
        lines = frame.dislocation_lines.copy()
        lines["loop"] = np.append(ids, -1)[lines["loop"]]  # until now, a loop's id was its row
        return replace(frame, loops=now.loops, dislocation_lines=lines, events=events, next_loop_id=self.next_id)

    def _causes(self, ids: np.ndarray, then: _Sighting, old: Discs, now: _Sighting, frame: Frame) -> list[str]:
        """Say why the loops of these ``ids`` have vanished. ``old`` are all of ``then``, carried into this frame."""
        box, order = now.landmarks.box, np.argsort(then.loops["id"])
        rows, clusters = order[np.searchsorted(then.loops["id"], ids, sorter=order)], then.state.clusters.copy()
        shift = box.shortest(old.centres[0] - then.landmarks.carry(then.loops["centre"][0], now.landmarks, np.zeros(3)))
        clusters["centre"] = then.landmarks.carry(clusters["centre"], now.landmarks, shift)
        return causes_of(
            old[rows], np.isin(ids, list(self._molten)), then.state._replace(clusters=clusters), frame, box
        )

    def _hidden(self, now: _Sighting) -> np.ndarray:
        """Return the loops of the last hot frame that are missing near a melt, and so may yet come back."""
        if self._hot is None or np.isinf(now.melts[1]).any():
            return now.loops[:0]
        missing = self._hot.loops[~np.isin(self._hot.loops["id"], now.loops["id"])]
        return missing[now.are_near_melts(missing["centre"])]

    def _keep(self, sighting: _Sighting, hot: bool) -> None:
        self._settled, self._hot = (self._settled, sighting) if hot else (sighting, None)
        self._molten = self._molten if hot else set()


def _touched_by_melts(ids: np.ndarray, old: Discs, now: _Sighting, frame: Frame) -> set[int]:
    """Return those ``ids`` of the ``old`` loops that lie at a melt of this frame, and are not seen elsewhere in it."""
    cubes = frame.melts["centre"][~frame.melts["frozen"]].astype(float)
    if not (len(old) and len(cubes)):
        return set()
    reach = MELT_REACH * lattice_of(frame).spacing
    seen = Discs.of(now.loops, now.loops["centre"])
    then, here = (periodic_pairs(now.landmarks.box, each.centres, cubes, each.radii + reach)[0] for each in (old, seen))
    return set(ids[then].tolist()) - set(now.loops["id"].tolist()) | set(now.loops["id"][here].tolist())


def _take_ids(ids: np.ndarray, then: _Sighting, may_give: np.ndarray | bool, now: _Sighting, new: Discs) -> None:
    """Give the ``new`` loops that have no id yet those of the earlier loops that they are, unless another has it."""
    rest, free = np.flatnonzero(ids < 0), then.loops[may_give & ~np.isin(then.loops["id"], ids)]
    if len(rest) and len(free):
        partner = _link(replace(then, loops=free), now, new[rest])[1]
        ids[rest[partner >= 0]] = free["id"][partner[partner >= 0]]


def _copy(rows: np.ndarray) -> np.ndarray:
    """As bytes, which is many times faster than numpy's copy of one field after another."""
    return np.frombuffer(bytearray(np.ascontiguousarray(rows).view("u1")), rows.dtype)


def _link(then: _Sighting, now: _Sighting, new: Discs) -> tuple[Discs, np.ndarray]:
    """The earlier loops where the crystal has carried them, and for each of ``new`` its row among them or -1."""
    box, a = now.landmarks.box, now.landmarks.a
    guess = now.drift - then.drift if now.job == then.job else np.zeros(3)  # each job counts the drift anew
    old = then.seen_from(now, guess)
    if not (len(old) and len(new)):
        return old, np.full(len(new), -1)
    partner = match(box, a, old, new)
    rows = np.flatnonzero(partner >= 0)
    was, stays = old[partner[rows]], new[rows]
    witnesses = steady(a, was, stays, box.shortest(stays.centres - was.centres)).sum()
    if witnesses >= max(min(FEWEST_VOTES, len(old)), len(old) / 2):  # the loops are landmarks enough
        return old, partner
    shift, sure = then.landmarks.shift_to(now.landmarks, guess)
    if shift is guess:
        return old, partner
    shifted = then.seen_from(now, shift)
    if not sure:  # one or two landmarks can agree by chance, so the loops must bear them out
        counts = [(match(box, a, discs, new, glide_only=True) >= 0).sum() for discs in (old, shifted)]
        if counts[1] <= counts[0]:
            return old, partner
    return shifted, match(box, a, shifted, new)


def _events(before: np.ndarray, now: _Sighting, old: Discs, new: Discs) -> np.ndarray:
    box, a, after = now.landmarks.box, now.landmarks.a, now.loops
    kept, was, stays = np.intersect1d(before["id"], after["id"], assume_unique=True, return_indices=True)
    lost, found = np.delete(np.arange(len(before)), was), np.delete(np.arange(len(after)), stays)
    turned = abs((old.axes[was] * new.axes[stays]).sum(axis=1)) <= PARALLEL
    turned &= old.axes[was].any(axis=1) | new.axes[stays].any(axis=1)
    turned |= before["burgers_family"][was] != after["burgers_family"][stays]
    events = [EVENTS.build(turned.sum(), event="changed_burgers", id=kept[turned], other=-1)]
    gains = after["size"][stays] - before["size"][was]
    for ids, rows, discs, hosts, change, joined, alone in (
        (before["id"], lost, old, new[stays], gains, "merged", "vanished"),
        (after["id"], found, new, old[was], -gains, "split", "born"),
    ):
        if len(rows):
            host = absorbers(box, a, discs[rows], hosts, change)
            event = np.where(host >= 0, joined, alone)
            events.append(EVENTS.build(len(rows), event=event, id=ids[rows], other=np.append(kept, -1)[host]))
    return np.concatenate(events)
