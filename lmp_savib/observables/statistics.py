"""What papers on cascades quote of many: means with their standard errors, and two power laws."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lmp_savib.core.rows import ratio

from .high_dose import cluster_kinds

AVERAGED = (
    *("surviving_pairs", "peak_pairs", "clustered_interstitials", "clustered_vacancies", "loops_made"),
    *("melt_volume", "melt_lifetime", "subcascades", "extent", "sputtered_atoms", "adatoms", "surface_vacancies"),
)
MEANS = np.dtype(
    [("pka_energy", "f8"), ("cascades", "i8"), *((name + end, "f8") for name in AVERAGED for end in ("", "_error"))]
)
FEWEST_CLUSTERS = 20  # and three sizes among them, for an exponent
SUMMED_SIZES = 2000  # up to which a power law is summed size by size, and beyond which in as many steps again
_ROUNDS = 60


class Estimate(NamedTuple):
    """A fitted number, its standard error, and how many cascades or clusters it rests on. NaN if they are too few."""

    value: float = np.nan
    error: float = np.nan
    samples: int = 0


@dataclass(frozen=True, eq=False)
class CascadeStatistics:
    """``means`` has a row for each PKA energy, with each column of the cascades and its standard error, NAME_error.

    Surviving pairs are ``pairs_prefactor`` × (energy / keV) ^ ``pairs_exponent``. The number of clusters of size N
    goes as N ^ -exponent, for interstitials and for vacancies.
    """

    means: np.ndarray
    pairs_prefactor: Estimate
    pairs_exponent: Estimate
    interstitial_size_exponent: Estimate
    vacancy_size_exponent: Estimate


def statistics_of(cascades: np.ndarray, clusters: np.ndarray) -> CascadeStatistics:
    """From rows of the table of cascades, and the CLUSTERS rows that their trials ended with."""
    sizes, kinds = np.abs(clusters["size"]), cluster_kinds(clusters)
    known = cascades[np.isfinite(cascades["pka_energy"] + cascades["surviving_pairs"])]
    return CascadeStatistics(
        means_by_energy(cascades),
        *fit_pairs(known["pka_energy"] / 1e3, known["surviving_pairs"], known["fired"]),
        *(fit_size_exponent(sizes[kinds[kind]]) for kind in ("interstitial_cluster", "vacancy_cluster")),
    )


def means_by_energy(cascades: np.ndarray) -> np.ndarray:
    """Return MEANS rows. A row of several cascades weighs as much as they all do."""
    energies, which = np.unique(cascades["pka_energy"], return_inverse=True)
    means = np.zeros(len(energies), MEANS)
    means["pka_energy"] = energies
    means["cascades"] = np.bincount(which, cascades["fired"] * np.isfinite(cascades["surviving_pairs"]), len(energies))
    for name in AVERAGED:
        is_known = np.isfinite(cascades[name])
        own, values, weights = which[is_known], cascades[name][is_known], cascades["fired"][is_known]
        total, rows = (np.bincount(own, each, len(energies)) for each in (weights, None))
        means[name] = ratio(np.bincount(own, weights * values, len(energies)), total)
        squares = np.bincount(own, weights * (values - means[name][own]) ** 2, len(energies))
        means[f"{name}_error"] = np.sqrt(ratio(squares, total * (rows - 1)))
    return means


def fit_pairs(energies: np.ndarray, pairs: np.ndarray, weights: np.ndarray) -> tuple[Estimate, Estimate]:
    """Return A and m of pairs = A × energy ^ m.

    This is Poisson regression on all cascades, so those that leave no pair count too. The errors follow from each
    cascade's own residual, since the scatter of real ones is not Poisson's.
    """
    which = np.unique(energies, return_inverse=True)[1]
    if np.count_nonzero(np.bincount(which, weights * pairs) > 0) < 2 or weights @ pairs <= 0:
        return Estimate(), Estimate()
    terms = np.column_stack([np.ones(len(pairs)), np.log(energies)])
    fit = np.array([np.log(weights @ pairs / (weights @ energies)), 1.0])
    for _ in range(_ROUNDS):
        expected = np.exp(terms @ fit)
        inverse = np.linalg.pinv(terms.T * (weights * expected) @ terms)
        step = inverse @ terms.T @ (weights * (pairs - expected))
        fit += step / max(np.abs(step).max(), 1)
    leverages = weights * expected * np.einsum("ni,ij,nj->n", terms, inverse, terms)
    if np.abs(step).max() > 1e-6:
        return Estimate(), Estimate()
    errors, count = np.full(2, np.nan), round(weights.sum())
    if leverages.max() < 1 - 1e-6:  # or one cascade decides an end of the line, and nothing tells its scatter
        scores = terms * (weights * (pairs - expected) / np.sqrt(1 - leverages))[:, None]
        errors = np.sqrt(np.diag(inverse @ scores.T @ scores @ inverse))
    prefactor = float(np.exp(fit[0]))
    return Estimate(prefactor, prefactor * float(errors[0]), count), Estimate(float(fit[1]), float(errors[1]), count)


def fit_size_exponent(sizes: np.ndarray) -> Estimate:
    """Return the most likely S of the law N ^ -S, over all sizes from 1 to the largest. No bins have a say."""
    if len(sizes) < FEWEST_CLUSTERS or len(np.unique(sizes)) < 3:
        return Estimate(samples=len(sizes))
    largest = int(sizes.max())
    edges = np.unique(np.r_[1 : min(largest, SUMMED_SIZES) + 1, np.geomspace(1, largest + 1, SUMMED_SIZES).round()])
    logarithms, widths = np.log((edges[:-1] + edges[1:] - 1) / 2), np.diff(edges)
    wanted, low, high = np.log(sizes).mean(), -5.0, 15.0
    for _ in range(_ROUNDS):
        exponent = (low + high) / 2
        shares = widths * np.exp(-exponent * logarithms)
        mean = shares @ logarithms / shares.sum()
        low, high = (exponent, high) if mean > wanted else (low, exponent)
    variance = shares @ (logarithms - mean) ** 2 / shares.sum()
    return Estimate(exponent, float((len(sizes) * variance) ** -0.5), len(sizes))
