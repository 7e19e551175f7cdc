"""This module computes what papers quote of many cascades: means with their standard errors, and two power laws."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lmp_savib.core.rows import ratio

from .high_dose import cluster_kinds
from .thresholds import (
    FEWEST_FITTED_CLUSTERS,
    FEWEST_FITTED_SIZES,
    LARGEST_LEVERAGE,
    POWER_LAW_ROUNDS,
    POWER_LAW_TOLERANCE,
    SIZE_EXPONENT_RANGE,
    SUMMED_SIZES,
)
from .units import EV_PER_KEV

# The columns of the table of cascades that are averaged for each energy
AVERAGED = (
    *("surviving_pairs", "peak_pairs", "clustered_interstitials", "clustered_vacancies", "loops_made"),
    *("melt_volume", "melt_lifetime", "subcascades", "extent", "sputtered_atoms", "adatoms", "surface_vacancies"),
)
MEANS = np.dtype(
    [("pka_energy", "f8"), ("cascades", "i8"), *((name + end, "f8") for name in AVERAGED for end in ("", "_error"))]
)


class Estimate(NamedTuple):
    """An estimate is a fitted number with its error. Both are NaN if there are too few samples."""

    value: float = np.nan
    error: float = np.nan  # the standard error
    samples: int = 0  # how many cascades or clusters the fit rests on


@dataclass(frozen=True, eq=False)
class CascadeStatistics:
    """These are the means and the fitted power laws of many cascades.

    Attributes:
        means: A structured array with a row for each PKA energy. It has ``pka_energy`` in eV, the number of settled
            ``cascades``, and the mean NAME and the standard error NAME_error of each measured column of the cascades.
        pairs_prefactor: A in the law: surviving pairs = A × (energy / keV) ^ m.
        pairs_exponent: m in that law.
        interstitial_size_exponent: S in the law that the number of interstitial clusters of size N goes as N ^ -S.
        vacancy_size_exponent: The same for vacancy clusters.
    """

    means: np.ndarray
    pairs_prefactor: Estimate
    pairs_exponent: Estimate
    interstitial_size_exponent: Estimate
    vacancy_size_exponent: Estimate


def statistics_of(cascades: np.ndarray, clusters: np.ndarray) -> CascadeStatistics:
    """Return the statistics of some CASCADES rows, and of the CLUSTERS rows that their trials ended with."""
    sizes = np.abs(clusters["size"])
    kinds = cluster_kinds(clusters)
    known = cascades[np.isfinite(cascades["pka_energy"] + cascades["surviving_pairs"])]
    return CascadeStatistics(
        means_by_energy(cascades),
        *fit_pairs(known["pka_energy"] / EV_PER_KEV, known["surviving_pairs"], known["fired"]),
        *(fit_size_exponent(sizes[kinds[kind]]) for kind in ("interstitial_cluster", "vacancy_cluster")),
    )


def means_by_energy(cascades: np.ndarray) -> np.ndarray:
    """Return a MEANS row for each PKA energy. A row of several cascades weighs as much as they all do."""
    energies, which = np.unique(cascades["pka_energy"], return_inverse=True)
    means = np.zeros(len(energies), MEANS)
    means["pka_energy"] = energies
    means["cascades"] = np.bincount(which, cascades["fired"] * np.isfinite(cascades["surviving_pairs"]), len(energies))
    for name in AVERAGED:
        is_known = np.isfinite(cascades[name])
        own = which[is_known]  # the place of each row's energy
        values = cascades[name][is_known]
        weights = cascades["fired"][is_known]
        total = np.bincount(own, weights, len(energies))
        rows = np.bincount(own, minlength=len(energies))
        means[name] = ratio(np.bincount(own, weights * values, len(energies)), total)
        squares = np.bincount(own, weights * (values - means[name][own]) ** 2, len(energies))
        means[f"{name}_error"] = np.sqrt(ratio(squares, total * (rows - 1)))
    return means


def fit_pairs(energies: np.ndarray, pairs: np.ndarray, weights: np.ndarray) -> tuple[Estimate, Estimate]:
    """Return A and m of pairs = A × energy ^ m. ``weights`` are the numbers of cascades that the rows stand for.

    This is Poisson regression on all cascades, so those that leave no pair count too. The errors follow from each
    cascade's own residual, since the scatter of real ones is not Poisson's.
    """
    which = np.unique(energies, return_inverse=True)[1]
    energies_with_pairs = np.count_nonzero(np.bincount(which, weights * pairs) > 0)
    if energies_with_pairs < 2 or weights @ pairs <= 0:
        return Estimate(), Estimate()

    # Newton's method finds log A and m, starting from pairs that are proportional to the energy.
    terms = np.column_stack([np.ones(len(pairs)), np.log(energies)])
    fit = np.array([np.log(weights @ pairs / (weights @ energies)), 1.0])
    for _ in range(POWER_LAW_ROUNDS):
        expected = np.exp(terms @ fit)
        inverse = np.linalg.pinv(terms.T * (weights * expected) @ terms)
        step = inverse @ terms.T @ (weights * (pairs - expected))
        fit += step / max(np.abs(step).max(), 1)
    if np.abs(step).max() > POWER_LAW_TOLERANCE:
        return Estimate(), Estimate()

    errors = np.full(2, np.nan)
    leverages = weights * expected * np.einsum("ni,ij,nj->n", terms, inverse, terms)
    if leverages.max() < LARGEST_LEVERAGE:  # otherwise one cascade alone decides an end of the fit
        scores = terms * (weights * (pairs - expected) / np.sqrt(1 - leverages))[:, None]
        errors = np.sqrt(np.diag(inverse @ scores.T @ scores @ inverse))
    count = round(weights.sum())
    prefactor = float(np.exp(fit[0]))
    return Estimate(prefactor, prefactor * float(errors[0]), count), Estimate(float(fit[1]), float(errors[1]), count)


def fit_size_exponent(sizes: np.ndarray) -> Estimate:
    """Return the most likely S of the law N ^ -S for cluster ``sizes``, over all N from 1 to the largest.

    The sizes are not binned. The likelihood is greatest where the law's mean of log N equals the sample's, and that
    S is found by bisection.
    """
    if len(sizes) < FEWEST_FITTED_CLUSTERS or len(np.unique(sizes)) < FEWEST_FITTED_SIZES:
        return Estimate(samples=len(sizes))
    largest = int(sizes.max())
    edges = np.unique(np.r_[1 : min(largest, SUMMED_SIZES) + 1, np.geomspace(1, largest + 1, SUMMED_SIZES).round()])
    logarithms = np.log((edges[:-1] + edges[1:] - 1) / 2)
    widths = np.diff(edges)
    wanted = np.log(sizes).mean()
    low, high = SIZE_EXPONENT_RANGE
    for _ in range(POWER_LAW_ROUNDS):
        exponent = (low + high) / 2
        shares = widths * np.exp(-exponent * logarithms)
        mean = shares @ logarithms / shares.sum()
        low, high = (exponent, high) if mean > wanted else (low, exponent)
    variance = shares @ (logarithms - mean) ** 2 / shares.sum()
    return Estimate(exponent, float((len(sizes) * variance) ** -0.5), len(sizes))
