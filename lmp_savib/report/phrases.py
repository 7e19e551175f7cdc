"""This module words the numbers and names that the report and the other commands show."""

from collections import Counter
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from lmp_savib.io.run_file.reader import Run
from lmp_savib.observables.grains_and_order import absorption
from lmp_savib.observables.settled import are_settled

if TYPE_CHECKING:
    from lmp_savib.observables.statistics import CascadeStatistics

NEGLIGIBLE_SPREAD = 1e-9  # of a value; an error or a spread below that is rounding, and is not shown
NO_DECIMALS_FROM = 100  # a number that large has three digits without any
LEAST_IN_UNIT = 2  # a larger unit is taken once there are so many of it, so 90 s stay 90 s

# For each averaged column of the cascades, its label and the factor to the label's unit
CASCADE_WORDS = {
    "surviving_pairs": ("surviving pairs", 1),
    "peak_pairs": ("pairs at the peak", 1),
    "clustered_interstitials": ("interstitials in clusters, %", 100),
    "clustered_vacancies": ("vacancies in clusters, %", 100),
    "loops_made": ("loops made", 1),
    "melt_volume": ("peak volume of the melt, nm³", 1e-3),
    "melt_lifetime": ("lifetime of the melt, ps", 1),
    "subcascades": ("subcascades", 1),
    "extent": ("extent, nm", 0.1),
    "sputtered_atoms": ("sputtered atoms", 1),
    "adatoms": ("adatoms", 1),
    "surface_vacancies": ("surface vacancies", 1),
}
# Units for in_best_unit, with their sizes in ps and in s
SIMULATED_TIME = (("ps", 1.0), ("ns", 1e3), ("us", 1e6))
WALL_TIME = (("ms", 1e-3), ("s", 1.0), ("min", 60.0), ("h", 3600.0), ("days", 86400.0))


def run_name(run: Run) -> str:
    """Return a run's title, or else the name of its file."""
    return printable(run.options.title).strip() or printable(run.path.name)


def named_trials(runs: Sequence[Run]) -> list[tuple[str, Run]]:
    """Return every trial of these runs, each under the shortest name that tells it from the others."""
    uses = Counter(map(run_name, runs))
    found = []
    for run in runs:
        name = run_name(run) if uses[run_name(run)] == 1 else printable(str(run.path))
        trials = run.trials()
        if len(trials) > 1:
            prefix = f"{name}, " if len(runs) > 1 else ""
            found += [(f"{prefix}trial {number}", trial) for number, trial in trials.items()]
        else:
            found.append((name, run))
    return found


def last_settled_row(frames: np.ndarray) -> np.ndarray:
    """Return the last settled row of one trial's ``frames``, as an array of one row.

    The array is empty if no frame has settled, or if the trial has cascades and none has settled since the first.
    """
    last = frames[np.flatnonzero(are_settled(frames))[-1:]]
    is_unfinished = len(last) and last["cascades"][0] == 0 and (frames["cascades"] > 0).any()
    return last[:0] if is_unfinished else last


def absorbed(frames: np.ndarray) -> str:
    """Return a sentence on what the grain boundaries took during one trial's ``frames``, or "" if that is unknown."""
    taken = absorption(frames[frames["status"] != "failed"])["absorbed_net_interstitials"][-1:]
    if not np.isfinite(taken).any():
        return ""
    more, fewer = ("interstitials", "vacancies") if taken[0] >= 0 else ("vacancies", "interstitials")
    return f"Since the start, grain boundaries took {abs(taken[0]):,.0f} more {more} than {fewer}."


def cascade_notes(cascades: np.ndarray) -> list[str]:
    """Return a sentence for each reason to doubt some rows of the table of cascades."""
    unsettled = int((cascades["frame"] < 0).sum())
    meeting = int(cascades["meets_image"].sum())
    notes = {
        f"{counted(unsettled, 'cascade')} had not settled by the last frame. The cascades need longer.": unsettled,
        f"In {counted(meeting, 'cascade')} the melt met its own periodic image. The box is too small.": meeting,
    }
    return [note for note, count in notes.items() if count]


def with_error(value: float, error: float) -> str:
    """Return a value with its standard error, both rounded to the error's second digit. Return "" for NaN."""
    if not np.isfinite(value):
        return ""
    if not error > NEGLIGIBLE_SPREAD * abs(value):
        return f"{value:,.0f}" if abs(value) >= NO_DECIMALS_FROM else f"{value:.3g}"
    decimals = max(1 - int(np.floor(np.log10(error))), 0)
    return f"{value:,.{decimals}f} ± {error:,.{decimals}f}"


def means_table(means: np.ndarray) -> tuple[list[str], list[list[str]]]:
    """Return the titles and rows of a table of the cascades' ``means`` and standard errors, as text.

    It has a column for each PKA energy. The first row counts the cascades, and each quantity with a finite mean
    follows.
    """
    titles = [
        "PKA energy",
        *(f"{each / 1e3:g} keV" if np.isfinite(each) else "not given" for each in means["pka_energy"]),
    ]
    rows = [["settled cascades", *(f"{count:,}" for count in means["cascades"])]]
    for name, (words, scale) in CASCADE_WORDS.items():
        if np.isfinite(means[name]).any():
            rows.append([words, *map(with_error, means[name] * scale, means[f"{name}_error"] * scale)])
    return titles, rows


def fit_sentences(statistics: "CascadeStatistics") -> list[str]:
    """Return a sentence for each power law that could be fitted."""
    prefactor, exponent = statistics.pairs_prefactor, statistics.pairs_exponent
    sentences = []
    if np.isfinite(exponent.value):
        numbers = f"A = {with_error(*prefactor[:2])} and m = {with_error(*exponent[:2])}"
        sentences.append(f"Surviving pairs follow A (E/keV)^m with {numbers}, from {exponent.samples:,} cascades.")
        if np.isnan(exponent.error):
            sentences.append("Errors need more cascades at the lowest and highest energy.")
    for kind, fit in (
        ("Interstitial", statistics.interstitial_size_exponent),
        ("Vacancy", statistics.vacancy_size_exponent),
    ):
        if np.isfinite(fit.value):
            sentences.append(
                f"{kind} clusters of size N go as N^-S with S = {with_error(*fit[:2])}, from {fit.samples:,}."
            )
    return sentences


def mean_and_spread(values: np.ndarray) -> str:
    """Return the mean of the finite values as text, with ±1σ if they differ. Return "" if there are none."""
    values = values[np.isfinite(values)]
    if not len(values):
        return ""
    spread = values.std(ddof=1) if np.ptp(values) > NEGLIGIBLE_SPREAD * abs(values).max() else 0
    numbers = [values.mean(), spread] if spread else [values.mean()]
    return " ± ".join(f"{each:,.0f}" if abs(each) >= NO_DECIMALS_FROM else f"{each:.3g}" for each in numbers)


def counted(number: float, noun: str) -> str:
    """Return a number with its noun, in the plural if need be, as in "1,200 atoms"."""
    plural = noun[:-1] + "ies" if noun.endswith("cy") else noun + "s"
    return f"{number:,.0f} {noun if number == 1 else plural}"


def in_best_unit(value: float, units: Sequence[tuple[str, float]]) -> str:
    """Return a value as text, in the largest unit that suits it. ``units`` are names and sizes, smallest first."""
    name, size = next((unit for unit in reversed(units) if value >= LEAST_IN_UNIT * unit[1]), units[0])
    return f"{value / size:,.0f} {name}" if value >= 10 * size else f"{value / size:.2g} {name}"


def progress(frame: np.void) -> list[str]:
    """Return phrases for the step, time, cascades and dose of a frame's row, as far as they are known."""
    known = {
        "step": f"step {frame['step']:,}",
        "time": in_best_unit(frame["time"], SIMULATED_TIME),
        "cascades": counted(frame["cascades"], "cascade"),
        "dpa": f"{frame['dpa']:.4g} dpa",
    }
    return [phrase for column, phrase in known.items() if np.isfinite(frame[column])]


def printable(text: str) -> str:
    """Return a user's text with a space in place of each character that a terminal would act on."""
    return text if text.isprintable() else "".join(letter if letter.isprintable() else " " for letter in text)
