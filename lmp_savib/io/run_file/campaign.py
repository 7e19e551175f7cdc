"""The statistics of all cascades in some run files."""

import os
from collections.abc import Sequence
from contextlib import ExitStack

import numpy as np

from lmp_savib.frame.loop_tables import CLUSTERS
from lmp_savib.observables.cascades import CASCADES
from lmp_savib.observables.settled import are_settled
from lmp_savib.observables.statistics import CascadeStatistics, statistics_of

from .reader import Run

Source = Run | str | os.PathLike[str]


def cascade_statistics(runs: Source | Sequence[Source]) -> CascadeStatistics:
    """Return the means, standard errors and fitted power laws of the cascades in a Run or file, or in a list of them.

    Cluster sizes are those of each trial's last settled frame.
    """
    with ExitStack() as stack:
        sources = [runs] if isinstance(runs, Run | str | os.PathLike) else runs
        opened = [each if isinstance(each, Run) else stack.enter_context(Run(each)) for each in sources]
        trials = [trial for run in opened for trial in run.trials().values()]
        return statistics_of_trials(trials, [trial.cascades() for trial in trials])


def statistics_of_trials(trials: Sequence[Run], cascades: Sequence[np.ndarray]) -> CascadeStatistics:
    """The same for single trials, whose tables of ``cascades`` are at hand."""
    clusters = [CLUSTERS.empty()[["size", "morphology"]]]
    for trial, rows in zip(trials, cascades, strict=True):
        if np.isfinite(rows["surviving_pairs"]).any():
            last = int(np.flatnonzero(are_settled(trial.frames))[-1])
            clusters.append(trial.table("clusters", last)[["size", "morphology"]])
    return statistics_of(np.concatenate([CASCADES.empty(), *cascades]), np.concatenate(clusters))
