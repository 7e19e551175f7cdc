"""Finds the loops of a stored frame again, with other options. It needs the frame's sites, and no atoms."""

from dataclasses import replace

import numpy as np

from lmp_savib.analysis.loops.damage import has_lines
from lmp_savib.analysis.loops.lone import NO_SITES
from lmp_savib.analysis.loops.pairs.search import PairSearch
from lmp_savib.analysis.occupancy.positions import lattice_of, share_next_site
from lmp_savib.analysis.steps.assemble import join_grains
from lmp_savib.analysis.steps.describe import loops_from_sites
from lmp_savib.core.cores import usable_cores
from lmp_savib.core.ranks import Ranks
from lmp_savib.frame import Frame, is_crowded
from lmp_savib.frame.parts import parted
from lmp_savib.frame.site_tables import ROUNDED_TO
from lmp_savib.options import Options

from .earlier_formats import with_open_sites, without_slip


def reanalyze(frame: Frame, options: Options) -> Frame:
    """Return a frame with its loops found again from its stored sites.

    The options' displacement threshold may be higher than the frame's own. A lower one would need atoms that are not
    stored.
    """
    search = PairSearch(options.backend, len(usable_cores()))
    parts = [
        loops_from_sites(_with_sites_still_marked(part, options), NO_SITES, options, search, Ranks())
        for part in parted(frame)
    ]
    return join_grains(frame, list(filter(None, parts)))


def _with_sites_still_marked(frame: Frame, options: Options) -> Frame:
    """Return a frame in today's form, with only the sites that these options' displacement threshold marks."""
    lattice = lattice_of(frame)
    if has_lines(frame) and not len(frame.patches):  # format 2
        frame = without_slip(frame, lattice)
    frame = with_open_sites(frame, lattice)
    sites = frame.sites
    same_site = share_next_site(sites)
    shared = np.append(same_site, False) | np.append(False, same_site)
    # A crowded frame's offsets were rounded, which must not take a marked atom below the threshold.
    least = options.displacement_threshold * lattice.spacing - ROUNDED_TO * is_crowded(frame)
    displaced = np.square(sites["offset"].astype(float)).sum(axis=1) > least**2
    return replace(frame, sites=sites[shared[: len(sites)] | displaced | (sites["type"] == 0)])
