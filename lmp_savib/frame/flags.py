"""Flags say why a frame's numbers cannot be trusted, or explain something about them.

Each flag is a code in ``frame.flags``, for programs, and a sentence in ``frame.note``, for people.
"""

import re
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from . import Frame

# The sentence for each flag's code. Details are filled in at each {}.
SENTENCES = {
    "hot": "A region is molten or off the lattice, so its defect counts mean little.",
    "recoils": "Recoils are in flight, so the damage has not settled.",
    "amorphous": "A cold region holds no crystal, so its defect counts mean little.",
    # These two are found in frames of earlier formats only.
    "network": "A dislocation network spans the box; it is not among the loops.",
    "distorted": (
        "The crystal is bent, sheared or turned over a wide region, so vacancies and interstitials may be overcounted."
    ),
    "defects_lost": "The crystal is bent, and {} defects that it must hold were not found, so a loop may be missing.",
    "order_unknown": "The alloy seems ordered, but is too bent or of an unknown pattern, so antisites are not counted.",
    "unexplained": "{} atoms lie in or beside an unknown structure and are left out; the most are near ({}) Å.",
    "one_structure": "The option structure allows only {} grains; leave it out if the box holds others.",
    "thin_twins": "Some twins are too thin to be grains, so grains and boundaries are missing and lines may be false.",
    "open_void": "A void spans the box and is counted as vacancies, though it may be a gap between slabs.",
    "periodic_seam": (
        "A line lies on the box's face across {}, which the file does not say is periodic; "
        "if it is not, that line is false, so name the periodic axes with --periodic."
    ),
    "structure_changed": "The structure changed from {} to {}.",
    "sites_changed": "The lattice went from {} to {} sites, as when a plane is gained or lost.",
    "damage_vanished": "The vacancies of the frame before are gone, yet the dose goes on.",
    "tables_lost": "Its tables were lost while the disk was full.",
    "atoms_lost": "Its atoms were to be kept, but there was no room for them.",
    "fast_atom": "An atom has {} eV, more than the pka_energy of {} eV, so the dose may be too low.",
    "gas": "Left out as gas: {}.",
    "fresh_crystal": "This is taken for a fresh crystal, which starts a new trial.",
    "same_crystal": "The step starts again, but this is taken for the same crystal, so the trial goes on.",
    "not_fired": "The counter is ahead of the cascades that LAMMPS has run.",
}
FAILED = "failed"  # the code of a failed frame, whose sentence is the error's message
REMARKS = ("gas", "fresh_crystal", "same_crystal", "not_fired", "atoms_lost")  # these cast no doubt on a frame


def flagged(frame: "Frame", code: str, *details: object) -> "Frame":
    """Return the frame with one more flag, whose sentence is filled in with the ``details``.

    A detail must hold no full stop, since that ends a sentence of the note. So round numbers to whole ones.
    """
    sentence = SENTENCES[code].format(*details)
    return replace(frame, flags=(*frame.flags, code), note=f"{frame.note} {sentence}".strip())


def unflagged(frame: "Frame", *codes: str) -> "Frame":
    """Return the frame without these flags and their sentences."""
    note = frame.note
    for code in set(codes) & set(frame.flags):
        note = re.sub(f" ?{_pattern(code)}", "", note)
    return replace(frame, flags=tuple(code for code in frame.flags if code not in codes), note=note.strip())


def sentence_of(frame: "Frame", code: str) -> str:
    """Return a flag's sentence from the frame's note, with its details, or an empty string if it is not there."""
    found = re.search(_pattern(code), frame.note)
    return found[0] if found else ""


def codes_in(note: str, status: str) -> list[str]:
    """Work out the flags of a frame of format 1, which stored only its ``note`` and its ``status``."""
    codes = [code for code in SENTENCES if code == status or re.search(_pattern(code), note)]
    return [FAILED, *codes] if status == FAILED else codes


def cast_doubt(frames: np.ndarray) -> np.ndarray:
    """Return for each row of the frames table whether its note casts doubt on it, by saying more than REMARKS."""
    texts, text_of_row = np.unique(frames["flags"], return_inverse=True)
    only_remarks = np.array([bool(text) and set(text.split()) <= set(REMARKS) for text in texts], bool)
    return (frames["note"] != "") & ~only_remarks[text_of_row]


def cause_of(note: str) -> str:
    """Return a key that the notes of failures with one cause share, whatever numbers they give."""
    return "memory" if note.startswith("MemoryError") else re.sub(r"[\d.]+", "", note)


def _pattern(code: str) -> str:
    """Return a regular expression for a flag's sentence, with any details that hold no full stop."""
    return re.escape(SENTENCES[code]).replace(r"\{\}", "[^.]*")
