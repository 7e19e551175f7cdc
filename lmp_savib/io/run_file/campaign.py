"""The statistics of a campaign, which is all the cascades in one or more run files."""

import os
from collections.abc import Sequence
from contextlib import ExitStack

import numpy as np

from lmp_savib.frame.loop_tables import CLUSTERS
from lmp_savib.observables.cascades import CASCADES
from lmp_savib.observables.settled import are_settled
from lmp_savib.observables.statistics import CascadeStatistics, statistics_of

from .reader import Run

Source = Run | str | os.PathLike[str]  # an open run, or the path of its file


def cascade_statistics(runs: Source | Sequence[Source]) -> CascadeStatistics:
    """Return the means, standard errors and fitted power laws of the cascades in one or more runs.

    Every trial of every run is included. The cluster sizes are those of each trial's last settled frame.
    docs/cascades.md describes the fits.

    Args:
        runs: An open ``Run`` or the path of a run file, or a list of either. A ``Run`` is left open.

    Returns:
        An object whose ``means`` is a structured array with a row for each PKA energy. It has the mean of each measure
            of a cascade, and its standard error as ``NAME_error``. The surviving Frenkel pairs are fitted as
            ``pairs_prefactor`` × (energy / keV) ^ ``pairs_exponent``. The number of clusters of size N is fitted as N ^
            -exponent, with ``interstitial_size_exponent`` and ``vacancy_size_exponent``.

    Raises:
        SavibError: If a file cannot be opened, is no run file or is damaged, or if a ``Run`` has been closed.
    """
    with ExitStack() as stack:
        sources = [runs] if isinstance(runs, Run | str | os.PathLike) else runs
        opened = [each if isinstance(each, Run) else stack.enter_context(Run(each)) for each in sources]
        trials = [trial for run in opened for trial in run.trials().values()]
        return statistics_of_trials(trials, [trial.cascades() for trial in trials])


def statistics_of_trials(trials: Sequence[Run], cascades: Sequence[np.ndarray]) -> CascadeStatistics:
    """Return ``cascade_statistics`` for runs of one trial each, whose tables of ``cascades`` are at hand."""
    clusters = [CLUSTERS.empty()[["size", "morphology"]]]
    for trial, rows in zip(trials, cascades, strict=True):
        if np.isfinite(rows["surviving_pairs"]).any():
            last = int(np.flatnonzero(are_settled(trial.frames))[-1])
            clusters.append(trial.table("clusters", last)[["size", "morphology"]])
    return statistics_of(np.concatenate([CASCADES.empty(), *cascades]), np.concatenate(clusters))
