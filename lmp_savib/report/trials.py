"""Puts one or more runs on a common axis, and takes their mean and spread."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from lmp_savib.core.rows import ratio
from lmp_savib.errors import OptionError
from lmp_savib.frame import Frame
from lmp_savib.frame.counting import STAND_INS
from lmp_savib.io.run_file.campaign import statistics_of_trials
from lmp_savib.io.run_file.reader import Life, Run, life_of
from lmp_savib.observables.cascades import is_deformed
from lmp_savib.observables.series import lookup, observables
from lmp_savib.observables.statistics import CascadeStatistics
from lmp_savib.observables.visibility import check_reflection
from lmp_savib.options import Options
from lmp_savib.tracking.dose import number
from lmp_savib.tracking.timeline import last_known

from .axis import DOSE, ENERGY, FLUENCE, FRAME, STEP, TIME, Axis, axis_named, short
from .phrases import named_trials

MOST_POINTS = 600  # on a curve: more than a panel can show
STAGES = 4  # at which loop populations are compared
MOST_LIVES = 8  # of loops, whose paths are shown
OLD_COUNT = "old count"  # marks frames that were counted in an earlier way than others in the report
# What is plotted for frames of format 1, as frame/counting.py has it for the counts themselves
STAND_IN_SERIES = STAND_INS | {
    "open_vacancy_concentration": "boundary_vacancy_concentration",
    "tgs_concentration": "boundary_concentration",
    "tgs_diffusivity": "diffusivity",
}


class Trial:
    """One independent crystal, with the observables of its usable frames."""

    def __init__(self, run: Run, name: str, options: Options, include_hot: bool = False, group: str = "") -> None:
        self.run, self.name, self.options, self.group = run, name, options, group
        self.values = observables(run.table, options, include_hot)
        for ours, stand_in in STAND_IN_SERIES.items():
            if ours in self.values:
                self.values[ours] = np.where(np.isnan(self.values[ours]), self.values[stand_in], self.values[ours])
        self.frames = run.frames
        self.rows = np.flatnonzero(np.isin(self.frames["index"], self.values["frame"]))  # their places in the run
        energy = last_known(self.frames["pka_energy"])  # format 1 has it only among the options
        self.energy = (number(options.pka_energy) if np.isnan(energy) else energy) / 1e3
        self.values[ENERGY.column] = np.full(len(self.rows), self.energy)
        self.values[FLUENCE.column] = lookup(self.values, "fluence") * 1e-18

    @cached_property
    def cascades(self) -> np.ndarray:
        return self.run.cascades()

    @cached_property
    def structures(self) -> list[str]:
        """Those of the first usable frame's grains, in the order of the alphabet: the largest grain may change."""
        first = int(self.rows[0])
        return sorted({str(self.frames["structure"][first]), *self.run.table("grains", first)["structure"].tolist()})

    @property
    def single_cascade(self) -> bool:
        """As far as the run tells: it counts no second cascade, and its dose takes one step at most."""
        return len(self.points(DOSE)[0]) <= 2 and not (self.values["cascades"] > 1).any()

    def points(self, axis: Axis) -> tuple[np.ndarray, np.ndarray]:
        """The distinct values on an axis, rising, and the last usable frame at each: the most relaxed one."""
        backwards = self.values[axis.column][::-1].astype(float)
        x, first = np.unique(backwards, return_index=True)
        return x[np.isfinite(x)], (len(backwards) - 1 - first)[np.isfinite(x)]


@dataclass(frozen=True)
class Curve:
    """On the grid of the trials. ``sigma`` is the sample standard deviation, NaN for a lone trial."""

    mean: np.ndarray
    sigma: np.ndarray


@dataclass(frozen=True)
class Stage:
    """Every trial's frame at one place on the axis."""

    label: str  # without a unit, for a tick
    place: str
    frames: list[Frame]

    def pooled(self, table: str) -> np.ndarray:
        return np.concatenate([getattr(frame, table) for frame in self.frames])


class Trials:
    """Runs of one material, each with a usable frame. ``doses`` choose the stages, and ``axis`` names the axis.

    Trials are compared along ``axis``, which rises in each. Curves are drawn against ``shown_axis``, which is the same
    unless the user's choice goes to and fro, as a cyclic strain does.
    """

    def __init__(
        self, members: Sequence[Trial], doses: Sequence[float] = (), whole: "Trials | None" = None, axis: str = ""
    ) -> None:
        self.members, self._doses, self.whole = members, doses, whole or self
        self.structures = sorted({name for trial in members for name in trial.structures})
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
        self.element = elements[0] if all(trial.options.element for trial in members) else None
        self.is_axis_given = bool(axis)
        self.axis: Axis
        self.shown_axis: Axis
        self.axis, self.shown_axis = (whole.axis, whole.shown_axis) if whole else self._axes(axis)
        self.points = [trial.points(self.axis) for trial in members]
        self.shared = _shared_grid([x for x, _ in self.points], self.axis)
        self.grid = self.shared[spaced(len(self.shared), MOST_POINTS)]
        self.has_loops = any(trial.values["loops"].any() for trial in members)
        self.has_lines = any((trial.values["dislocation_density"] > 0).any() for trial in members)
        self.has_grains = any((trial.values["grains"] > 1).any() for trial in members)
        self.has_absorption = any(np.isfinite(trial.values["absorbed_interstitials"]).any() for trial in members)
        self.has_order = any(np.isfinite(trial.values["antisites"]).any() for trial in members)
        self.latest_counting = max(trial.values["counting"].max() for trial in members)
        self.end = max(x[-1] for x, _ in self.points)
        if doses and not whole:
            self._check_doses()

    def _axes(self, name: str) -> tuple[Axis, Axis]:
        natural = _choose_axis(self.members, by_ions=self.ever("sputtered_atoms") and not self._doses)
        strains = [each for each in self.classes("value") if "strain" in each.lower() and "rate" not in each.lower()]
        if not (name := name or (strains[0] if strains and natural in (TIME, STEP, FRAME) else "")):
            return natural, natural
        chosen = axis_named(name, self._keys)
        columns = [trial.values.get(chosen.column, np.array([np.nan])).astype(float) for trial in self.members]
        if not all(np.isfinite(column).any() for column in columns):
            own = "".join(f"{each}, " for each in self.classes("value"))
            raise OptionError(
                f"The axis is to be {name!r}, which not every trial has. "
                f"Give {own}dose, fluence, energy, time, step, or the name of another observable."
            )
        rises = all((np.diff(column[np.isfinite(column)]) >= 0).all() for column in columns)
        return chosen if rises and not self._doses else natural, chosen

    @cached_property
    def study(self) -> str:
        """What the runs are: an energy "sweep", ions into a "foil", a "deformation", or else a "dose" series."""
        if self.axis == ENERGY:
            return "sweep"
        if any(map(self.ever, ("adatoms", "surface_vacancies", "sputtered_atoms"))) and self.ever("cascades"):
            return "foil"
        has_strain = any("strain" in name.lower() for name in self.classes("value"))
        is_strained = has_strain or any(is_deformed(trial.frames[trial.rows]) for trial in self.members)
        if is_strained and not self.ever("dpa"):
            return "deformation"
        return "foil" if self.ever("adatoms") or self.ever("surface_vacancies") else "dose"

    @cached_property
    def cascades(self) -> np.ndarray:
        return np.concatenate([trial.cascades for trial in self.members])

    @cached_property
    def statistics(self) -> CascadeStatistics:
        return statistics_of_trials([trial.run for trial in self.members], [trial.cascades for trial in self.members])

    @cached_property
    def longest_lives(self) -> list[tuple[Trial, Life]]:
        """Those of the loops that are in most frames, of the few trials that have most."""
        found = []
        for trial in sorted(self.members, key=lambda each: -each.frames["loops_count"].sum())[:MOST_LIVES]:
            loops, events = trial.run.loops, trial.run.table("events")
            ids, frames = np.unique(loops["id"], return_counts=True)
            longest = ids[np.argsort(-frames, kind="stable")[:MOST_LIVES]].tolist()
            found += [(trial, life_of(id, loops, events, trial.frames)) for id in longest]
        return sorted(found, key=lambda pair: -len(pair[1].loops))[:MOST_LIVES]

    def _check_doses(self) -> None:
        if self.axis != DOSE:
            raise OptionError(
                f"Doses were chosen, but these runs are plotted against {self.axis.name}. Leave them out."
            )
        low, high = (self.shared[0], self.shared[-1]) if len(self.shared) else (np.inf, 0)
        for dose in self._doses:
            if not 0.99 * low <= dose <= 1.01 * high:
                covered = f"from {low:.3g} to {high:.3g} dpa" if high else "no doses together"
                raise OptionError(
                    f"The dose {dose:g} was chosen, but the trials cover {covered}. Choose doses in that."
                )

    @cached_property
    def groups(self) -> dict[str, "Trials"]:
        """By name. Without named groups, there is one of all."""
        names = dict.fromkeys(trial.group for trial in self.members)
        if len(names) == 1:
            return dict.fromkeys(names, self)
        return {name: Trials([t for t in self.members if t.group == name], self._doses, self) for name in names}

    def ever(self, name: str) -> bool:
        """Whether an observable is ever known and not zero."""
        return any(np.nan_to_num(lookup(trial.values, name)).any() for trial in self.members)

    def classes(self, name: str) -> list[str]:
        """The classes for which any trial has ``name[class]``."""
        return sorted(key[len(name) + 1 : -1] for key in self._keys if key.startswith(f"{name}[") and ", " not in key)

    @cached_property
    def _keys(self) -> set[str]:
        return {key for trial in self.members for key in trial.values}

    def lines(self, key: str) -> list[tuple[np.ndarray, np.ndarray]]:
        """Each trial's own x and y."""
        return [
            (x, lookup(trial.values, key)[rows]) for trial, (x, rows) in zip(self.members, self.points, strict=True)
        ]

    def curve(self, key: str, at: np.ndarray | None = None) -> Curve:
        """Trials are interpolated linearly and never extrapolated. One whose value is undefined does not count."""
        grid = self.grid if at is None else at
        return mean_of(np.array([np.interp(grid, x, y, np.nan, np.nan) for x, y in self.lines(key)]))

    @cached_property
    def stages(self) -> list[Stage]:
        if not len(self.shared):
            return [self._stage("last", "the end", [trial.run[int(trial.rows[-1])] for trial in self.members])]
        places = self.whole.shared if len(self.whole.shared) and self.axis != ENERGY else self.shared
        if self._doses or (self.axis != ENERGY and len(places) > STAGES):
            targets = self._doses or np.linspace(places[0], places[-1], STAGES + 1)[1:]
            places = np.unique(places[np.abs(places[:, None] - targets).argmin(axis=0)])
        return [self._stage(short(place), self.axis.place(place), self._frames_at(place)) for place in places]

    @cached_property
    def final(self) -> Stage:
        """The population at the end; of an energy sweep, that of all energies."""
        if self.axis == ENERGY:
            return self._stage("all", "all energies", [frame for stage in self.stages for frame in stage.frames])
        return self.stages[-1]

    @cached_property
    def _later_range(self) -> tuple[float, float] | None:
        """The second half of what all trials cover, or of the way to the last chosen dose."""
        if not len(self.shared) or self.axis == ENERGY:
            return None
        end = self.shared[np.abs(self.shared - self._doses[-1]).argmin()] if self._doses else self.shared[-1]
        later = self.shared[(self.shared >= (self.shared[0] + end) / 2) & (self.shared <= end)]
        return later[0], later[-1]

    @property
    def later_rows(self) -> list[np.ndarray]:
        """For each trial, the places in its series over which a noisy distribution is averaged; at least one."""
        if (limits := self.whole._later_range) is None:
            return [rows[-1:] for _, rows in self.points]
        low, high = limits
        return [rows[((x >= low) & (x <= high)) | (x == x[np.abs(x - high).argmin()])] for x, rows in self.points]

    @property
    def later_place(self) -> str:
        """In words."""
        if (limits := self.whole._later_range) is None:
            return "at the end of each trial"
        first, last = map(self.axis.place, limits)
        return f"at {last}" if first == last else f"mean from {first} to {last}"

    def old_ranges(self) -> list[tuple[float, float]]:
        """On the axis: from the first frame of each earlier counting in a trial, up to that of the next."""
        ranges = set()
        for trial in self.members:
            x, counting = trial.values[self.axis.column].astype(float), trial.values["counting"]
            for old in np.unique(counting[counting < self.whole.latest_counting]):
                rows = np.flatnonzero(counting == old)
                covered = x[rows[0] : rows[-1] + 2]
                if np.isfinite(covered).any():
                    ranges.add((float(np.nanmin(covered)), float(np.nanmax(covered))))
        return sorted(ranges)

    def _stage(self, label: str, place: str, frames: list[Frame]) -> Stage:
        if any(frame.counting < self.whole.latest_counting for frame in frames):
            label, place = f"{label}\n{OLD_COUNT}", f"{place} ({OLD_COUNT})"
        return Stage(label, place, frames)

    def _frames_at(self, place: float) -> list[Frame]:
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
    """``microscope`` holds TEM options that replace those of the runs."""
    trials = []
    for group, runs in groups.items():
        for name, each in named_trials(runs):
            options = each.options
            if element and options.element not in (None, element):
                raise OptionError(f"--element is {element!r}, but {each.path} is of {options.element}. Leave it out.")
            options, name = replace(options, element=element or options.element), f"{group}, {name}" if group else name
            if microscope and len(each):
                options = replace(options, **microscope)
                check_reflection(each[0], options)
            trials.append(Trial(each, name, options, include_hot, group))
    return trials


def mean_of(samples: np.ndarray) -> Curve:
    """Of (trials, points). A value that is not known does not count."""
    count = np.isfinite(samples).sum(axis=0)
    mean = ratio(np.nansum(samples, axis=0), count)
    return Curve(mean, np.sqrt(ratio(np.nansum((samples - mean) ** 2, axis=0), count - 1)))


def spaced(length: int, most: int) -> np.ndarray:
    """At most ``most`` evenly spaced rows, always with the last."""
    return np.rint(np.linspace(length - 1, 0, min(length, most))).astype(int)[::-1]


def _choose_axis(members: Sequence[Trial], *, by_ions: bool) -> Axis:
    energies = np.array([trial.energy for trial in members])
    if all(trial.single_cascade for trial in members) and np.isfinite(energies).all() and np.ptp(energies) > 0:
        return ENERGY
    # The many frames of a single cascade would fall on two doses: before and after.
    for axis in (FLUENCE, DOSE) if by_ions else (DOSE,):
        if all(_spreads_out(trial, axis, 3 if trial.values["cascades"][-1] == 1 else 2) for trial in members):
            return axis
    if all(np.isfinite(trial.values["time"]).all() and _spreads_out(trial, TIME) for trial in members):
        return TIME
    return STEP if all((np.diff(trial.values["step"]) > 0).all() for trial in members) else FRAME


def _spreads_out(trial: Trial, axis: Axis, least: int = 2) -> bool:
    return len(trial.points(axis)[0]) >= min(len(trial.rows), least)


def _shared_grid(axes: list[np.ndarray], axis: Axis) -> np.ndarray:
    """The places that every trial reached, so that the mean does not jump where one of them ends."""
    places = np.unique(np.concatenate(axes))
    if axis == ENERGY:
        return places
    return places[(places >= max(x[0] for x in axes)) & (places <= min(x[-1] for x in axes))]
