"""Whether a restart goes on from the end of a run or from an earlier checkpoint, and from which.

Steps and counters propose places. They also start again for harmless reasons, so the damage has the last word: after
a restart from an earlier checkpoint the vacancies that later frames had gained are gone.
"""

from collections.abc import Callable, Iterator

import numpy as np

from ..frame import Frame
from .clock import Hints
from .landmarks import Landmarks

# Vacancy clusters that appeared together are judged together, once they are this many.
WITNESSES = 3
PLACES_COMPARED = 32  # where cascades leave so few that several places fit
GONE_BELOW = 0.1  # share of them that chance leaves in place
PRESENT_ABOVE = 0.3  # share of them that recombination and the next cascade leave in place
REPLAY_TOLERANCE = 0.01  # Å; rounding on other ranks stays below it, and thermal motion does not


def frames_that_stand(
    past: np.ndarray, load: Callable[[int], Frame], frame: Frame, hints: Hints, *, new_job: bool
) -> int:
    """How many of the frames ``past`` (rows of the frames table, none superseded) lead up to ``frame``.

    ``load`` gives one of them in full. Within a job only plain signs count: scripts clear and begin again on purpose.
    """
    if new_job and frame.step == past["step"][0] and _replays(frame, load(0)) and not _replays(frame, load(-1)):
        return 0
    likely, possible = _Places(past, frame, hints).proposals()
    likely = [place for place in likely if new_job or place[0]]
    possible = [place for place in possible if new_job]
    if all(cut == len(past) for cut, _ in likely + possible):
        return len(past)
    fewest, most = _bounds_from_damage(past, load, frame)
    for cut, twin in likely:
        # A replayed trajectory brings back the damage of the frame that this one replaces: hence ``twin``. And
        # vacancies that were hidden for a while look new, so those that the checkpoint had already prove nothing.
        if cut <= most and (twin >= fewest or twin >= _bounds_from_damage(past, load, frame, cut)[0]):
            return cut
    cuts = list(dict.fromkeys(cut for cut, twin in possible if cut <= most and twin >= fewest))
    if most == len(past) or not cuts:
        return len(past)

    def likeness(cut: int) -> int:
        """The vacancy clusters before the cut that the new frame has, less those that it lacks."""
        settled = np.flatnonzero(past["status"][:cut] == "ok")
        if not len(settled):
            return 0
        landmarks = Landmarks.of(load(int(settled[-1])))
        return int(np.where(_present(landmarks, frame), 1, -1)[landmarks.sizes < 0].sum())

    return max(cuts[:PLACES_COMPARED], key=likeness)


def may_have_started_over(past: np.ndarray, load: Callable[[int], Frame], frame: Frame) -> bool:
    """Whether a frame that is taken to follow on ``past`` has neither its step nor its vacancies."""
    settled = np.flatnonzero(past["status"] == "ok")
    if not len(settled) or frame.step > past["step"][-1]:
        return False
    last = Landmarks.of(load(int(settled[-1])))
    witnesses = _present(last, frame)[last.sizes < 0]
    return len(witnesses) > 0 and witnesses.mean() <= PRESENT_ABOVE


def _replays(frame: Frame, stored: Frame) -> bool:
    """Whether every marked atom lies where it did, as when the same input is run again."""
    ours, theirs = (np.sort(each.sites["offset"], axis=0) for each in (frame, stored))
    return ours.shape == theirs.shape and bool(ours.any()) and np.allclose(ours, theirs, 0, REPLAY_TOLERANCE)


Place = tuple[int, int]  # the first frame past the checkpoint, and the first that is not before the new frame


class _Places:
    def __init__(self, past: np.ndarray, frame: Frame, hints: Hints) -> None:
        name = "source_dose" if np.isnan(frame.source_cascades) else "source_cascades"
        self._counter, self._counters = getattr(frame, name), past[name]
        self._first_count = 1 if name == "source_cascades" else 0
        self._steps, self._frame = past["step"], frame
        # The latest step that the checkpoint can have.
        self._mark = frame.step - 1 if hints.began is None else min(hints.began, frame.step)
        gaps = np.diff(self._steps)
        moved_on = (np.diff(self._counters) > 0) | (abs(np.diff(past["source_time"])) > 0)
        # Stretches of frames between two resets of the step.
        self._starts = np.r_[0, 1 + np.flatnonzero((gaps < 0) | ((gaps == 0) & moved_on))]
        self._stops = np.r_[self._starts[1:], len(past)]

    def proposals(self) -> tuple[list[Place], list[Place]]:
        """Places that count unless the damage speaks against them, and places that count only if it speaks for them."""
        if self._counter > self._counters[-1] and len(self._starts) > 1:
            return [], []
        by_counter = list(self._by_counter())
        likely = [place for place, plain in by_counter if plain]
        if self._inside(self._starts[-1]):
            likely.append(self._by_step(self._starts[-1], len(self._steps)))
        by_step = [self._by_step(start, stop) for start, stop in zip(self._starts, self._stops, strict=True)]
        by_step += [
            (k, k) for k in np.flatnonzero(self._steps == self._frame.step).tolist()
        ]  # a frame for each cascade
        return likely, [place for place, _ in by_counter] + sorted(by_step, reverse=True)

    def _by_step(self, start: int, stop: int) -> Place:
        steps = self._steps[start:stop]
        past_mark, twin = (
            start + int(np.argmax(np.r_[later, True])) for later in (steps > self._mark, steps >= self._frame.step)
        )
        return past_mark, max(past_mark, twin)

    def _inside(self, start: int) -> bool:
        """Whether the checkpoint can lie within the stretch from ``start``, rather than the step having been reset."""
        # The time cannot tell: a restart file that was written during a run loses it just as a reset does.
        return self._mark > 0 and self._steps[start] <= self._mark

    def _by_counter(self) -> Iterator[tuple[Place, bool]]:
        """Where the stored counter had the new frame's value, and whether that is the plain explanation."""
        counters, length = self._counters, len(self._counters)
        if not self._counter <= counters[-1]:
            return
        epoch = int(np.r_[0, 1 + np.flatnonzero(~(np.diff(counters) >= 0))][-1])  # since the counter last began
        start, stop = (
            epoch + int(np.searchsorted(counters[epoch:], self._counter, side)) for side in ("left", "right")
        )
        stretch = int(self._starts[np.searchsorted(self._starts, start, "right") - 1])
        counts_anew = self._counter <= max(self._first_count, counters[epoch])
        steps_ran_on = len(self._starts) == 1 and self._mark >= self._steps[-1]
        if self._inside(stretch):
            stretch_stop = int(self._stops[np.searchsorted(self._starts, stretch)])
            yield self._by_step(stretch, min(stop, stretch_stop, length)), not (counts_anew or steps_ran_on)
        else:
            yield self._by_step(start, stop), stretch == start and not counts_anew
        yield (start, start), False


def _bounds_from_damage(
    past: np.ndarray, load: Callable[[int], Frame], frame: Frame, since: int = 0
) -> tuple[int, int]:
    """The latest frame whose new vacancies ``frame`` has, and the earliest frame after it whose new ones it lacks.

    Only vacancies that the frames before ``since`` did not end with count.
    """
    settled = np.flatnonzero(past["status"] == "ok").tolist()
    if not settled:
        return 0, len(past)
    last = Landmarks.of(load(settled[-1]))
    present, most = _present(last, frame), len(past)
    earlier = [place for place in settled if place < since]
    counted = (last.sizes < 0) & ~(_present(last, load(earlier[-1])) if earlier else np.False_)
    group: list[tuple[int, np.ndarray]] = []
    for birth in _births(last, counted, settled, load):
        group.append(birth)
        witnesses = present[np.concatenate([rows for _, rows in group])]
        if len(witnesses) < WITNESSES:
            continue
        if witnesses.mean() > PRESENT_ABOVE:
            return group[-1][0], most
        if witnesses.mean() < GONE_BELOW:
            most = group[0][0]
        group = []
    # With nothing recognised, a melt may just be hiding it all.
    return 0, len(past) if frame.hot else most


def _births(
    last: Landmarks, older: np.ndarray, settled: list[int], load: Callable[[int], Frame]
) -> Iterator[tuple[int, np.ndarray]]:
    """From the end backwards: the frames in which the last frame's landmarks ``older`` appeared, and their rows."""
    place, stride = len(settled) - 1, 1
    while older.any() and place > 0:
        stride = min(stride, place)
        new = older & ~_present(last, load(settled[place - stride]))
        if not new.any():  # long quiet spells are crossed in growing strides
            place, stride = place - stride, 2 * stride
        elif stride > 1:
            stride = 1
        else:
            yield settled[place], np.flatnonzero(new)
            older, place = older & ~new, place - 1
    if older.any():
        yield settled[0], np.flatnonzero(older)


def _present(landmarks: Landmarks, frame: Frame) -> np.ndarray:
    others = Landmarks.of(frame)
    shift, sure = landmarks.shift_to(others, np.zeros(3))
    return landmarks.found_in(others, shift if sure else np.zeros(3))
