"""This module puts the trials of one or more runs on a common axis, and takes their mean and spread.

A panel shows either curves, which are interpolated to the places that all trials reached, or the loops and clusters at
a few of those places, which are called milestones.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from lmp_savib.errors import OptionError
from lmp_savib.frame import Frame
from lmp_savib.io.run_file.campaign import statistics_of_trials
from lmp_savib.io.run_file.reader import Life, Run, life_of
from lmp_savib.observables.cascades import box_changes_shape
from lmp_savib.observables.series import lookup
from lmp_savib.observables.statistics import CascadeStatistics
from lmp_savib.observables.visibility import check_reflection

from .axis import DOSE, ENERGY, FLUENCE, FRAME, STEP, TIME, Axis, axis_named, short_number
from .curves import MOST_POINTS, Curve, evenly_spaced, mean_of
from .one_trial import Trial
from .phrases import named_trials

MILESTONES = 4  # at which populations are compared, unless the user chooses doses; more would crowd a panel
DOSE_ROUNDING = 0.01  # share by which a chosen dose may lie outside the trials' range, since it is typed in few digits
MOST_LIVES = 8  # of loops, whose paths are shown; there are as many colours
OLD_COUNT = "old count"  # marks frames that were counted in an earlier way than others in the report


@dataclass(frozen=True)
class Milestone:
    """A milestone holds the trials' frames at one place on the axis."""

    label: str  # its place without a unit, for a tick
    place: str  # its place in words, such as "0.1 dpa"
    frames: list[Frame]  # one of each trial that covers the place

    def pooled(self, table: str) -> np.ndarray:
        """Return the rows of one table, such as ``"loops"``, from all of the milestone's frames."""
        return np.concatenate([getattr(frame, table) for frame in self.frames])


class Trials:
    """These are the trials of a report, or of one group in it. They are of one material, and each has a usable frame.

    Trials are compared along ``self.axis``, which rises in each. Curves are drawn against ``self.shown_axis``. That is
    the same, unless the user has chosen both doses and an axis, or an axis that goes to and fro as a cyclic strain
    does.

    Args:
        members: The trials.
        doses: The doses of the milestones, in dpa; by default they are evenly spaced.
        whole: For a group, all trials of the report, whose axes it shares.
        axis: The name of what the user wants to plot against.
    """

    def __init__(
        self, members: Sequence[Trial], doses: Sequence[float] = (), whole: "Trials | None" = None, axis: str = ""
    ) -> None:
        self.members = members
        self.whole = whole or self  # all trials of the report, of which these may be one group
        self._doses = doses
        self.structures = sorted({name for trial in members for name in trial.structures})
        _check_one_material(members)
        # The element is known only if every trial names it.
        self.element = members[0].options.element if all(trial.options.element for trial in members) else None

        self.is_axis_given = bool(axis)
        self.axis: Axis
        self.shown_axis: Axis
        self.axis, self.shown_axis = (whole.axis, whole.shown_axis) if whole else self._choose_axes(axis)
        self.points = [trial.points(self.axis) for trial in members]
        self.shared = _shared_grid([x for x, _ in self.points], self.axis)  # the places that all trials cover
        self.grid = self.shared[evenly_spaced(len(self.shared), MOST_POINTS)]  # those at which curves are drawn
        self.end = max(x[-1] for x, _ in self.points)  # the furthest place of any trial

        self.has_loops = any(trial.values["loops"].any() for trial in members)
        self.has_lines = any((trial.values["dislocation_density"] > 0).any() for trial in members)
        self.has_grains = any((trial.values["grains"] > 1).any() for trial in members)
        self.has_absorption = any(np.isfinite(trial.values["absorbed_interstitials"]).any() for trial in members)
        self.has_order = any(np.isfinite(trial.values["antisites"]).any() for trial in members)
        self.latest_counting = max(trial.values["counting"].max() for trial in members)  # the newest way of counting
        if doses and not whole:
            self._check_doses()

    def _choose_axes(self, name: str) -> tuple[Axis, Axis]:
        """Return ``axis`` and ``shown_axis``. ``name`` is the user's choice, or is empty.

        With no choice and nothing better than time, a strain among the user's own values is shown.
        """
        natural = _natural_axis(self.members, by_ions=self.is_ever_nonzero("sputtered_atoms") and not self._doses)
        strains = [each for each in self.classes("value") if "strain" in each.lower() and "rate" not in each.lower()]
        if not name and strains and natural in (TIME, STEP, FRAME):
            name = strains[0]
        if not name:
            return natural, natural
        chosen = axis_named(name, self._series_names)
        columns = [trial.values.get(chosen.column, np.array([np.nan])).astype(float) for trial in self.members]
        if not all(np.isfinite(column).any() for column in columns):
            own = "".join(f"{each}, " for each in self.classes("value"))
            raise OptionError(
                f"The axis is to be {name!r}, which not every trial has. "
                f"Give {own}dose, fluence, energy, time, step, or the name of another observable."
            )
        rises = all((np.diff(column[np.isfinite(column)]) >= 0).all() for column in columns)
        compared_along = chosen if rises and not self._doses else natural
        return compared_along, chosen

    @cached_property
    def study(self) -> str:
        """The kind of study: an energy "sweep", ions into a "foil", a "deformation", or else a "dose" series."""
        if self.axis == ENERGY:
            return "sweep"
        if any(map(self.is_ever_nonzero, ("adatoms", "surface_vacancies", "sputtered_atoms"))) and self.is_ever_nonzero(
            "cascades"
        ):
            return "foil"
        has_strain = any("strain" in name.lower() for name in self.classes("value"))
        is_strained = has_strain or any(box_changes_shape(trial.frames[trial.rows]) for trial in self.members)
        if is_strained and not self.is_ever_nonzero("dpa"):
            return "deformation"
        return "foil" if any(map(self.is_ever_nonzero, ("adatoms", "surface_vacancies"))) else "dose"

    @cached_property
    def cascades(self) -> np.ndarray:
        """The rows of all trials' tables of cascades."""
        return np.concatenate([trial.cascades for trial in self.members])

    @cached_property
    def statistics(self) -> CascadeStatistics:
        """The means and power laws of all trials' cascades."""
        return statistics_of_trials([trial.run for trial in self.members], [trial.cascades for trial in self.members])

    @cached_property
    def longest_lives(self) -> list[tuple[Trial, Life]]:
        """The lives of the loops that are in most frames, with their trials. Only the trials richest in loops count."""
        found = []
        for trial in sorted(self.members, key=lambda each: -each.frames["loops_count"].sum())[:MOST_LIVES]:
            loops, events = trial.run.loops, trial.run.table("events")
            ids, frames = np.unique(loops["id"], return_counts=True)
            longest = ids[np.argsort(-frames, kind="stable")[:MOST_LIVES]].tolist()
            found += [(trial, life_of(loop_id, loops, events, trial.frames)) for loop_id in longest]
        return sorted(found, key=lambda pair: -len(pair[1].loops))[:MOST_LIVES]

    def _check_doses(self) -> None:
        """Raise an error if the axis is not the dose, or if some trial does not cover a chosen dose."""
        if self.axis != DOSE:
            raise OptionError(
                f"Doses were chosen, but these runs are plotted against {self.axis.name}. Leave them out."
            )
        low, high = (self.shared[0], self.shared[-1]) if len(self.shared) else (np.inf, 0)
        for dose in self._doses:
            if not (1 - DOSE_ROUNDING) * low <= dose <= (1 + DOSE_ROUNDING) * high:
                covered = f"from {low:.3g} to {high:.3g} dpa" if high else "no doses together"
                raise OptionError(
                    f"The dose {dose:g} was chosen, but the trials cover {covered}. Choose doses in that."
                )

    @cached_property
    def groups(self) -> dict[str, "Trials"]:
        """The trials of each group, by its name. Without named groups, all are in one."""
        names = dict.fromkeys(trial.group for trial in self.members)
        if len(names) == 1:
            return dict.fromkeys(names, self)
        return {name: Trials([t for t in self.members if t.group == name], self._doses, self) for name in names}

    def is_ever_nonzero(self, name: str) -> bool:
        """Return whether a series is known and not zero in any frame of any trial."""
        return any(np.nan_to_num(lookup(trial.values, name)).any() for trial in self.members)

    def classes(self, name: str) -> list[str]:
        """Return the classes, such as Burgers families, for which any trial has a series ``name[class]``."""
        start = f"{name}["
        return sorted(key[len(start) : -1] for key in self._series_names if key.startswith(start) and ", " not in key)

    @cached_property
    def _series_names(self) -> set[str]:
        """The names of the series that any trial has."""
        return {key for trial in self.members for key in trial.values}

    def own_curves(self, key: str) -> list[tuple[np.ndarray, np.ndarray]]:
        """Return for each trial its own places on the axis, and the values of the series ``key`` there."""
        return [
            (x, lookup(trial.values, key)[rows]) for trial, (x, rows) in zip(self.members, self.points, strict=True)
        ]

    def curve(self, key: str, at: np.ndarray | None = None) -> Curve:
        """Return the mean and spread of the series ``key`` on the grid, or ``at`` other places on the axis.

        Trials are interpolated linearly and never extrapolated. One whose value is undefined does not count.
        """
        grid = self.grid if at is None else at
        return mean_of(np.array([np.interp(grid, x, y, np.nan, np.nan) for x, y in self.own_curves(key)]))

    @cached_property
    def milestones(self) -> list[Milestone]:
        """The milestones at which populations are compared.

        They lie nearest to the chosen doses, or else to MILESTONES even steps along the axis. An energy sweep has one
        for each energy. Trials that share no range have only one, of their last frames.
        """
        if not len(self.shared):
            return [self._milestone("last", "the end", [trial.run[int(trial.rows[-1])] for trial in self.members])]
        places = self.whole.shared if len(self.whole.shared) and self.axis != ENERGY else self.shared
        if self._doses or (self.axis != ENERGY and len(places) > MILESTONES):
            targets = self._doses or np.linspace(places[0], places[-1], MILESTONES + 1)[1:]
            places = np.unique(places[np.abs(places[:, None] - targets).argmin(axis=0)])
        return [
            self._milestone(short_number(place), self.axis.place(place), self._frames_at(place)) for place in places
        ]

    @cached_property
    def final(self) -> Milestone:
        """The last milestone; in an energy sweep, one that pools all energies."""
        if self.axis == ENERGY:
            return self._milestone(
                "all", "all energies", [frame for milestone in self.milestones for frame in milestone.frames]
            )
        return self.milestones[-1]

    @cached_property
    def _later_range(self) -> tuple[float, float] | None:
        """The second half of what all trials cover, or of the way to the last chosen dose.

        It is None in an energy sweep, and if the trials share no range.
        """
        if not len(self.shared) or self.axis == ENERGY:
            return None
        end = self.shared[np.abs(self.shared - self._doses[-1]).argmin()] if self._doses else self.shared[-1]
        later = self.shared[(self.shared >= (self.shared[0] + end) / 2) & (self.shared <= end)]
        return later[0], later[-1]

    @property
    def later_rows(self) -> list[np.ndarray]:
        """For each trial, the one or more places in its series over which a noisy distribution is averaged."""
        if (limits := self.whole._later_range) is None:
            return [rows[-1:] for _, rows in self.points]
        low, high = limits
        return [rows[((x >= low) & (x <= high)) | (x == x[np.abs(x - high).argmin()])] for x, rows in self.points]

    @property
    def later_place(self) -> str:
        """The range of ``later_rows`` in words, for a label."""
        if (limits := self.whole._later_range) is None:
            return "at the end of each trial"
        first, last = map(self.axis.place, limits)
        return f"at {last}" if first == last else f"mean from {first} to {last}"

    def old_ranges(self) -> list[tuple[float, float]]:
        """Return the ranges of the axis in which some trial's defects were not counted in the newest way."""
        ranges = set()
        for trial in self.members:
            x, counting = trial.values[self.axis.column].astype(float), trial.values["counting"]
            for old in np.unique(counting[counting < self.whole.latest_counting]):
                rows = np.flatnonzero(counting == old)
                covered = x[rows[0] : rows[-1] + 2]  # with the frame that follows
                if np.isfinite(covered).any():
                    ranges.add((float(np.nanmin(covered)), float(np.nanmax(covered))))
        return sorted(ranges)

    def _milestone(self, label: str, place: str, frames: list[Frame]) -> Milestone:
        """Return a milestone, whose label and place say so if any of its frames was counted in an earlier way."""
        if any(frame.counting < self.whole.latest_counting for frame in frames):
            label, place = f"{label}\n{OLD_COUNT}", f"{place} ({OLD_COUNT})"
        return Milestone(label, place, frames)

    def _frames_at(self, place: float) -> list[Frame]:
        """Return the frame nearest to a place on the axis, of each trial that covers that place."""
        return [
            trial.run[int(trial.rows[rows[np.abs(x - place).argmin()]])]
            for trial, (x, rows) in zip(self.members, self.points, strict=True)
            if x[0] <= place <= x[-1]
        ]


def trials_of(
    groups: Mapping[str, Sequence[Run]],
    element: str | None,
    include_hot: bool,
    microscope: Mapping[str, Any] | None = None,
) -> list[Trial]:
    """Return every trial of the runs in ``groups``, even those that have no usable frame.

    ``element`` serves for runs that name none, and ``microscope`` holds TEM options that replace those of the runs.
    """
    trials = []
    for group, runs in groups.items():
        for name, each in named_trials(runs):
            options = each.options
            if element and options.element not in (None, element):
                raise OptionError(f"--element is {element!r}, but {each.path} is of {options.element}. Leave it out.")
            options = replace(options, element=element or options.element)
            if microscope and len(each):
                options = replace(options, **microscope)
                check_reflection(each[0], options)
            trials.append(Trial(each, f"{group}, {name}" if group else name, options, include_hot, group))
    return trials


def _check_one_material(members: Sequence[Trial]) -> None:
    """Raise an error if a trial shares no structure with the first, or if the trials name different elements."""
    for trial in members:
        if set(trial.structures).isdisjoint(members[0].structures):
            first, other = (" with ".join(each.structures) for each in (members[0], trial))
            raise OptionError(
                f"{members[0].run.path} is {first} and {trial.run.path} is {other}, "
                "so they are not trials of one material. Report them separately."
            )
    elements = sorted({trial.options.element for trial in members if trial.options.element})
    if len(elements) > 1:
        raise OptionError(f"The runs are of different elements, {' and '.join(elements)}. Report them separately.")


def _natural_axis(members: Sequence[Trial], *, by_ions: bool) -> Axis:
    """Return the first of energy, fluence (only ``by_ions``), dose, time, step and frame that suits all trials."""
    energies = np.array([trial.energy for trial in members])
    if all(trial.is_single_cascade for trial in members) and np.isfinite(energies).all() and np.ptp(energies) > 0:
        return ENERGY
    # The many frames of a single cascade would fall on two doses, before and after, so that trial needs a third.
    for axis in (FLUENCE, DOSE) if by_ions else (DOSE,):
        if all(_spreads_out(trial, axis, 3 if trial.values["cascades"][-1] == 1 else 2) for trial in members):
            return axis
    if all(np.isfinite(trial.values["time"]).all() and _spreads_out(trial, TIME) for trial in members):
        return TIME
    return STEP if all((np.diff(trial.values["step"]) > 0).all() for trial in members) else FRAME


def _spreads_out(trial: Trial, axis: Axis, least: int = 2) -> bool:
    """Return whether a trial has at ``least`` so many places on an axis, or else one for each usable frame."""
    return len(trial.points(axis)[0]) >= min(len(trial.rows), least)


def _shared_grid(axes: list[np.ndarray], axis: Axis) -> np.ndarray:
    """Return the trials' places in the range that all cover, so that the mean does not jump where one trial ends.

    In an energy sweep each trial has one place, and all of them are returned.
    """
    places = np.unique(np.concatenate(axes))
    if axis == ENERGY:
        return places
    return places[(places >= max(x[0] for x in axes)) & (places <= min(x[-1] for x in axes))]
