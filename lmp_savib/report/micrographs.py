"""This module simulates the report's TEM images, for a few frames of a run that has kept atoms."""

import io
import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from lmp_savib.core.structures import STRUCTURES
from lmp_savib.errors import SavibError, SavibWarning
from lmp_savib.observables.diffraction import STRONG_REFLECTIONS, g_vectors

from .curves import evenly_spaced
from .one_trial import Trial
from .phrases import progress
from .progress import progress_bar

if TYPE_CHECKING:
    from lmp_savib.observables.tem.image import TemImage

MOST_IMAGES = 6  # more would take longer, and make the page larger
MOST_ATOMS = 20_000_000  # in all images together, which take about a minute
WEAK_BEAM = 3.1  # the usual condition, in which 3g is just not excited
TILT_DECIMALS = 1  # of the sine of a tilt; among reflections that need about the same, the first in the list wins


class Micrographs(NamedTuple):
    """These are the pictures and the text of the report's section of TEM images."""

    lead: str  # the paragraph that says what the pictures show, or why there are none
    pictures: list[tuple[str, bytes]]  # a title and a PNG each


def micrographs(trials: Sequence[Trial]) -> Micrographs | None:
    """Image evenly spaced frames of the first trial that has kept atoms. Return None if none has."""
    for trial in trials:
        places = trial.rows[trial.frames["kept_atoms"][trial.rows] > 0]
        if not len(places):
            continue
        count = min(MOST_IMAGES, MOST_ATOMS // trial.frames["kept_atoms"][places].max())
        if not count:
            return Micrographs("The frames are too large to be imaged here; lmp-savib tem does one at a time.", [])
        try:
            return _draw_micrographs(trial, places[evenly_spaced(len(places), count)].tolist(), len(trials) > 1)
        except SavibError as error:
            warnings.warn(f"There are no TEM images: {error}", SavibWarning, stacklevel=1)
            return Micrographs(f"There are none: {error}", [])
    return None


def _draw_micrographs(trial: Trial, places: list[int], is_named: bool) -> Micrographs:
    """Draw the images of the frames ``trial.run[place]`` on one grey scale. If ``is_named``, say which trial it is."""
    from lmp_savib.observables.tem.picture import figure_of, limits_of

    grain_ids = trial.run.table("grains", places[-1])["id"]
    images = _simulate(trial, places, grain_ids)
    limits = limits_of(images)
    pictures = []
    for place, image in zip(places, images, strict=True):
        png = io.BytesIO()
        figure_of(image, with_loops=True, limits=limits).savefig(png, format="png", dpi=100)
        frame = trial.frames[place]
        pictures.append((f"Frame {frame['index']}, {progress(frame)[-1]}", png.getvalue()))
    which = f" of {trial.name}" if is_named else ""
    if len(grain_ids) > 1:
        which += f", in grain {grain_ids[0]}"
    lead = (
        f"Weak-beam images (g, {WEAK_BEAM}g) at 200 kV of the kept atoms{which}, on one grey scale, with the loops "
        "outlined. They are two-beam images of a foil as thick as the box, without absorption or a real lens's blur."
    )
    return Micrographs(lead, pictures)


def _simulate(trial: Trial, places: list[int], grain_ids: np.ndarray) -> "list[TemImage]":
    """Return a weak-beam image of each frame, all with one reflection.

    ``grain_ids`` are those of the last frame, largest first. That grain is imaged in every frame that has it.
    """
    from lmp_savib.observables.tem.image import image_of_frame  # loads the kernels
    from lmp_savib.observables.tem.microscope import Microscope

    options = trial.options
    g = options.tem_g or _least_tilted_reflection(trial.frames[places[-1]], options.tem_beam or (0, 0, 1))
    beam = options.tem_beam if options.tem_g and len(grain_ids) < 2 else None
    images: list[TemImage] = []
    with progress_bar("Imaging", len(places)) as advance:
        for place in places:
            ids = trial.run.table("grains", place)["id"]
            grain = grain_ids[0] if grain_ids[0] in ids else ids[0]
            microscope = Microscope(g=g, beam=beam, weak_beam=WEAK_BEAM, grain=grain)
            image = image_of_frame(
                trial.run, place, microscope, lambda share: advance(len(images) + share), options.element
            )
            images.append(image)
    return images


def _least_tilted_reflection(frame: np.void, beam: Sequence[float]) -> tuple[int, ...]:
    """Return the Miller indices of a frame's strong reflection that needs the least tilt from a ``beam``."""
    structure = STRUCTURES[str(frame["structure"])]
    listed = np.vstack([structure.variants(family) for family in STRONG_REFLECTIONS[structure.name]])
    vectors = np.array([g_vectors(indices, structure, frame["lattice_vectors"]) for indices in listed])
    tilts = np.abs(vectors @ beam) / np.linalg.norm(vectors, axis=1) / np.linalg.norm(beam)
    h, k, last = listed[tilts.round(TILT_DECIMALS).argmin()].astype(int).tolist()
    return (h, k, -h - k, last) if structure.index_count == 4 else (h, k, last)
