"""What a frame's numbers cannot be trusted for, or need explaining by: a code for programs, and a sentence."""

import re
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from . import Frame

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
FAILED = "failed"  # its sentence is the error's message
REMARKS = ("gas", "fresh_crystal", "same_crystal", "not_fired", "atoms_lost")  # these cast no doubt on a frame


def flagged(frame: "Frame", code: str, *details: object) -> "Frame":
    sentence = SENTENCES[code].format(*details)
    return replace(frame, flags=(*frame.flags, code), note=f"{frame.note} {sentence}".strip())


def unflagged(frame: "Frame", *codes: str) -> "Frame":
    note = frame.note
    for code in set(codes) & set(frame.flags):
        note = re.sub(f" ?{_pattern(code)}", "", note)
    return replace(frame, flags=tuple(code for code in frame.flags if code not in codes), note=note.strip())


def sentence_of(frame: "Frame", code: str) -> str:
    found = re.search(_pattern(code), frame.note)
    return found[0] if found else ""


def codes_in(note: str, status: str) -> list[str]:
    """The codes of a frame of format 1, which stored only the sentences."""
    codes = [code for code in SENTENCES if code == status or re.search(_pattern(code), note)]
    return [FAILED] * (status == FAILED) + codes


def cast_doubt(frames: np.ndarray) -> np.ndarray:
    """Which rows of the frames table have a note that is more than remarks."""
    entries, which = np.unique(frames["flags"], return_inverse=True)
    remarks = np.array([bool(entry) and set(entry.split()) <= set(REMARKS) for entry in entries], bool)
    return (frames["note"] != "") & ~remarks[which]


def cause_of(note: str) -> str:
    """Return what failures of one cause have in common, whatever numbers their notes give."""
    return "memory" if note.startswith("MemoryError") else re.sub(r"[\d.]+", "", note)


def _pattern(code: str) -> str:
    return re.escape(SENTENCES[code]).replace(r"\{\}", "[^.]*")
