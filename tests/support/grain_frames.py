"""Frames of polycrystals and ordered alloys, built by hand, for tests of what reads a run."""

from dataclasses import replace

import numpy as np
from scipy.spatial.transform import Rotation

from lmp_savib.frame.grain_tables import (
    FACETS,
    GRAIN_BOUNDARIES,
    GRAIN_BOUNDARY_PROFILE,
    GRAINS,
    SHORT_RANGE_ORDER,
    SUBLATTICES,
)
from tests.support.round_loops import CRYSTALS, A, frame

SIDE = 100.0  # Å
SKIN = 5.0  # Å on each side of a boundary
IDS = (0, 1)  # of the lower grain and the upper; the thicker one has the first row
TURN = Rotation.from_euler("x", 30, degrees=True).as_matrix()  # of the second grain


def bicrystal(loops=(), height=60.0, structures=("bcc", "bcc"), densities=(0.05, 0.05), profile=None, **values):
    """A cube with boundaries at z = 0 and z = ``height``, so that four fifths of it are interior.

    ``densities`` are atoms per Å³. ``profile`` has columns for the layers 0-5, 5-10, ... 25-30 Å.
    """
    thickness, face = np.array([height, SIDE - height]), SIDE**2
    vectors = [A * np.array(CRYSTALS[name][0]) @ turn for name, turn in zip(structures, (np.eye(3), TURN), strict=True)]
    grains = GRAINS.build(
        2,
        id=IDS,
        structure=structures,
        lattice_vectors=vectors,
        atoms=np.rint(face * thickness * densities),
        interior_atoms=np.rint(face * (thickness - 2 * SKIN) * densities),
        diameter=np.cbrt(6 / np.pi * face * thickness),
        centre=[[50, 50, height / 2], [50, 50, (height + SIDE) / 2]],
        cell=SIDE * np.eye(3),
        periodic=[True, True, False],
    )
    grains = grains[np.argsort(-grains["atoms"], kind="stable")]
    distances = np.arange(2.5, 30, 5)
    volumes = 10 * face * (distances[:, None] < thickness / 2).sum(axis=1) * (distances > SKIN)
    x, y, z = np.array(np.meshgrid(np.arange(5, 100, 10), np.arange(5, 100, 10), [0, height])).reshape(3, -1)
    crystal = {
        "grains": grains,
        "atoms": grains["atoms"].sum(),
        "lattice_sites": grains["atoms"].sum(),
        "interior_atoms": grains["interior_atoms"].sum(),
        "lattice_vectors": grains["lattice_vectors"][0],
        "grain_boundaries": GRAIN_BOUNDARIES.build(
            1, grains=IDS, area=2 * face, misorientation=30 if structures[0] == structures[1] else np.nan
        ),
        "facets": FACETS.build(200, centre=np.c_[x, y, z], normal=np.outer(np.sign(z - 1), [0, 0, 1]), area=100),
        "grain_boundary_profile": GRAIN_BOUNDARY_PROFILE.build(6, distance=distances, volume=volumes, **profile or {}),
    }
    return replace(frame(loops, str(grains["structure"][0]), SIDE), **crystal | values)


def with_balance(vacancies, interstitials, **values):
    """A bicrystal with these defects in its interiors."""
    return bicrystal(vacancies=vacancies, interstitials=interstitials, **values)


def b2(swaps, atoms=1000, **values):
    """A single crystal in which ``swaps`` pairs of atoms, drawn at random, have changed sublattices."""
    order = 1 - 4 * swaps / atoms
    grain = {"structure": "bcc", "ordering": "B2", "atoms": atoms, "interior_atoms": atoms, "diameter": 30}
    alloy = {
        "grains": GRAINS.build(1, **grain),
        "antisites": 2 * swaps,
        "long_range_order": order,
        "sublattices": SUBLATTICES.build(2, type=[1, 2], atoms=atoms // 2, antisites=swaps, long_range_order=order),
        "short_range_order": SHORT_RANGE_ORDER.build(
            4, type_a=[1, 1, 2, 2], type_b=[1, 2, 1, 2], alpha=np.array([1, -1, -1, 1]) * order**2
        ),
    }
    return frame(atoms=atoms, interior_atoms=atoms, **alloy | values)
