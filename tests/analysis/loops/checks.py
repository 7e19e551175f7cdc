"""What the counts, clusters, loops and lines of any frame must satisfy together."""

import numpy as np

from tests.analysis.dislocations.checks import content


def assert_parts_add_up(frame):
    net, loops = frame.interstitials - frame.vacancies, frame.loops
    assert frame.clusters["size"].sum() == frame.atoms - frame.lattice_sites == net
    assert frame.clusters["vacancies"].sum() == frame.vacancies
    interstitials = frame.boundary_interstitials + frame.bulk_interstitials
    assert interstitials - frame.boundary_vacancies - frame.bulk_vacancies == net
    assert 0 <= frame.lone_interstitials + loops["size"][loops["kind"] == "interstitial"].sum() <= interstitials
    assert interstitials <= frame.interstitials
    assert 0 <= frame.open_vacancies + loops["size"][loops["kind"] == "vacancy"].sum() <= frame.vacancies
    assert np.isin(frame.clusters["morphology"][loops["cluster"]], ("loop", "multi_loop", "loop_ring")).all()


def assert_closed_lines_are_loops(frame):
    """In BCC, where no line splits."""
    volume = abs(np.linalg.det(frame.lattice_vectors))
    for line in frame.dislocations[(frame.dislocations["start"] == "closed") & ~frame.dislocations["spans"]]:
        enclosed = abs(content(line["burgers"], line["points"] - line["points"][0])) / volume
        size = frame.loops["size"][frame.loops["id"] == line["loop"]].sum()
        assert enclosed < 19 or 0.7 < size / enclosed < 1.35
