"""Simulated micrographs against dose, for a run that has kept atoms."""

import io
import warnings
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lmp_savib.core.structures import STRUCTURES
from lmp_savib.errors import SavibError, SavibWarning
from lmp_savib.observables.diffraction import STRONG_REFLECTIONS, g_vectors

from .phrases import progress
from .progress import progress_bar
from .trials import Trial, spaced

MOST_IMAGES = 6
MOST_ATOMS = 20_000_000  # in all images together, which take about a minute
WEAK_BEAM = 3.1  # the usual condition, in which 3g is just not excited


class Micrographs(NamedTuple):
    lead: str
    pictures: list[tuple[str, bytes]]  # a title and a PNG each


def micrographs(trials: Sequence[Trial]) -> Micrographs | None:
    """Of the first trial that has kept atoms, if any has."""
    for trial in trials:
        if len(places := trial.rows[trial.frames["kept_atoms"][trial.rows] > 0]):
            count = min(MOST_IMAGES, MOST_ATOMS // trial.frames["kept_atoms"][places].max())
            if not count:
                return Micrographs("The frames are too large to be imaged here; lmp-savib tem does one at a time.", [])
            try:
                return _drawn(trial, places[spaced(len(places), count)].tolist(), len(trials) > 1)
            except SavibError as error:
                warnings.warn(f"There are no TEM images: {error}", SavibWarning, stacklevel=1)
                return Micrographs(f"There are none: {error}", [])
    return None


def _drawn(trial: Trial, places: list[int], is_named: bool) -> Micrographs:
    from lmp_savib.observables.tem.image import TemImage, image_of_frame  # loads the kernels
    from lmp_savib.observables.tem.microscope import Microscope
    from lmp_savib.observables.tem.picture import figure_of, limits_of

    options, grains = trial.options, trial.run.table("grains", places[-1])
    g = options.tem_g or _most_across(trial.frames[places[-1]], options.tem_beam or (0, 0, 1))
    beam = options.tem_beam if options.tem_g and len(grains) < 2 else None
    images: list[TemImage] = []
    with progress_bar("Imaging", len(places)) as advance:
        for place in places:
            ids = trial.run.table("grains", place)["id"]
            grain = grains["id"][0] if grains["id"][0] in ids else ids[0]
            microscope = Microscope(g=g, beam=beam, weak_beam=WEAK_BEAM, grain=grain)
            images.append(
                image_of_frame(
                    trial.run, place, microscope, lambda share: advance(len(images) + share), options.element
                )
            )
    pictures, limits = [], limits_of(images)
    for place, image in zip(places, images, strict=True):
        figure_of(image, True, limits=limits).savefig(png := io.BytesIO(), format="png", dpi=100)
        pictures.append(
            (", ".join([f"Frame {trial.frames['index'][place]}", progress(trial.frames[place])[-1]]), png.getvalue())
        )
    which = f" of {trial.name}" * is_named + f", in grain {grains['id'][0]}" * (len(grains) > 1)
    lead = (
        f"Weak-beam images (g, {WEAK_BEAM}g) at 200 kV of the kept atoms{which}, on one grey scale, with the loops "
        "outlined. They are two-beam images of a foil as thick as the box, without absorption or a real lens's blur."
    )
    return Micrographs(lead, pictures)


def _most_across(frame: np.void, beam: Sequence[float]) -> tuple[int, ...]:
    """Return the strong reflection that needs the least tilt from a beam."""
    structure = STRUCTURES[str(frame["structure"])]
    listed = np.vstack([structure.variants(family) for family in STRONG_REFLECTIONS[structure.name]])
    vectors = np.array([g_vectors(indices, structure, frame["lattice_vectors"]) for indices in listed])
    tilts = np.abs(vectors @ beam) / np.linalg.norm(vectors, axis=1) / np.linalg.norm(beam)
    h, k, last = listed[tilts.round(1).argmin()].astype(int).tolist()
    return (h, k, -h - k, last) if structure.index_count == 4 else (h, k, last)
