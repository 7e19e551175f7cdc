"""Files that are cut off or damaged give the right frames, a warning or an error that names the line."""

import gzip

import numpy as np
import pytest

from lmp_savib.errors import AtomFileError, SavibWarning
from lmp_savib.io.readers.read import read_frames
from tests.io.readers.samples import data, dump, frames, positions, saved, xyz

pytestmark = pytest.mark.filterwarnings("error")
POINTS = positions(60)
DUMP, DATA, XYZ = dump(POINTS), data(POINTS), xyz(POINTS)


def with_line(text, number, line):
    lines = text.split("\n")
    lines[number - 1] = line
    return "\n".join(lines)


@pytest.mark.parametrize("whole", [DUMP, XYZ], ids=["dump", "xyz"])
def test_a_cut_anywhere_in_the_last_frame_leaves_the_earlier_ones(tmp_path, whole):
    for length in [*range(1, 220), *range(len(whole) - 60, len(whole) - 1)]:
        with pytest.warns(SavibWarning, match="atoms, line .* cut off after frame 2"):
            read = frames(tmp_path, whole * 2 + whole[:length])
        assert len(read) == 2
        assert np.array_equal(read[1].positions, POINTS)


def test_a_cut_in_a_last_column_of_names_makes_no_new_type(tmp_path):
    whole = dump(POINTS, columns="x y z element", row="{x} {y} {z} Fe")
    with pytest.warns(SavibWarning, match="cut off after frame 1"):
        assert len(frames(tmp_path, whole + whole[:-2])) == 1


def test_a_last_number_that_may_be_cut_is_flagged(tmp_path):
    text = dump([(1, 2, 3), *POINTS[:20]], row="{n} 1 {x:g} {y:g} {z:g}")
    with pytest.warns(SavibWarning, match="may be cut short"):
        frames(tmp_path, text[:-3])


@pytest.mark.parametrize(
    "content",
    [gzip.compress((DUMP + dump(positions(60, 1))).encode())[:-100], (DUMP + DUMP[:700]).encode() + bytes(3_000_000)],
    ids=["gzip", "zeros after a crash"],
)
def test_other_ends_of_killed_jobs(tmp_path, content):
    with pytest.warns(SavibWarning, match="cut off after frame 1"):
        (atoms,) = frames(tmp_path, content)
    assert np.array_equal(atoms.positions, POINTS)


FAULTS = {
    "nan": (with_line(DUMP, 20, "11 1 -nan 1 1"), "line 20: a coordinate is '-nan'.*blown up"),
    "inf": (with_line(XYZ, 5, "W 1 inf 1"), "line 5: a coordinate is 'inf'"),
    "overflow": (with_line(DATA, 12, "2 1 1 1 1e999"), "line 12: a coordinate is '1e999'"),
    "word": (with_line(DUMP, 20, "11 1 1 1.2.3 1"), "line 20: expected a coordinate, found '1.2.3'"),
    "comma": (with_line(DUMP, 20, "11 1 1,5 1 1"), "line 20: .*decimal point"),
    "control": (with_line(DUMP, 20, "11 1 1\x1b 1 1"), r"line 20: .*\\x1b"),
    "short line": (with_line(DUMP, 20, "11 1 1 1"), "line 20: expected an atom with 5 columns, found 4"),
    "long line": (with_line(DUMP, 20, "11 1 1 1 1 1"), "line 20: .* found 6"),
    "type 0": (with_line(DUMP, 20, "11 0 1 1 1"), "line 20: expected an atom type from 1 to 32767"),
    "undeclared type": (with_line(DATA, 20, "11 3 1 1 1"), "line 20: expected an atom type from 1 to 2"),
    "mixed types": (with_line(DUMP, 20, "11 W 1 1 1"), "line 20: .*all numbers or all names"),
    "too few atoms": (with_line(DUMP, 4, "61") + DUMP, "line 70: found 'ITEM: TIMESTEP' after 60 of the 61 atoms"),
    "appended after a kill": (DUMP[:-5] + DUMP, "line 69: .*delete the incomplete frame"),
    "too many atoms": (with_line(DUMP, 4, "59"), "line 69: there are more atoms than the 59"),
    "too many in data": (with_line(DATA, 3, "50 atoms"), "line 61: there are more atoms than the 50"),
    "absurd dump": (with_line(DUMP, 4, "99999999999"), "line 4: .*the limit is 2,000,000,000"),
    "absurd data": (with_line(DATA, 3, "9" * 5000 + " atoms"), "line 3: .*at most 2,000,000,000"),
    "absurd xyz": (with_line(XYZ, 1, "3000000000"), "line 1: .*the limit is 2,000,000,000"),
    "negative count": (with_line(DUMP, 4, "-5"), "line 4: expected the number of atoms"),
    "absurd box": (with_line(DUMP, 8, "0 1e300"), "line 8: the box reaches beyond the limit"),
    "inverted box": (with_line(DUMP, 8, "5 1"), "line 8: the box has no volume"),
    "nan box": (with_line(DUMP, 7, "0 nan"), "line 7: expected 2 numbers of the box"),
    "no positions": (with_line(DUMP, 9, "ITEM: ATOMS id type vx vy vz"), "line 9: .*hold no positions"),
    "local dump": (with_line(DUMP, 3, "ITEM: NUMBER OF ENTRIES"), "line 3: .*dump atom or dump custom"),
    "lj units": ("ITEM: UNITS\nlj\n" + DUMP, "line 2: units 'lj' cannot be turned into Å"),
    "no box in data": (with_line(DATA, 6, ""), "line 9: .*no 'ylo yhi' line"),
    "wrong style": (with_line(DATA, 9, "Atoms # full"), "line 11: 5 columns do not fit atom style full"),
    "plain xyz": (with_line(XYZ, 2, "Atoms. Timestep: 0"), "line 2: plain XYZ has no box"),
    "cut first frame": (DUMP[:600], r"line \d+: the file is cut off before its first frame"),
    "other text": ("\nunits metal\n", "line 2: found 'units metal', which starts no LAMMPS dump"),
    "endless line": (DUMP + "x" * 3_000_000, "line 70: the line is longer than"),
    "bad checksum": (gzip.compress(DUMP.encode())[:-8] + bytes(8), "line 70: the file is damaged"),
    "empty": ("", "is empty"),
    "hdf5": (b"\x89HDF\r\n\x1a\n", "is an HDF5 file"),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_damage_is_named_with_its_file_and_line(tmp_path, fault):
    content, message = FAULTS[fault]
    with pytest.raises(AtomFileError, match=f"{tmp_path}/atoms,? {message}"):
        frames(tmp_path, content)


def test_frames_before_the_damage_are_given(tmp_path):
    read = read_frames(saved(tmp_path, DUMP + with_line(DUMP, 20, "11 1 nan 1 1")))
    assert np.array_equal(next(read).positions, POINTS)
    with pytest.raises(AtomFileError, match="line 89"):
        next(read)


def test_a_large_claim_in_a_small_file_costs_no_memory(tmp_path):
    with pytest.raises(AtomFileError, match="cut off|this machine's memory"):
        frames(tmp_path, with_line(DUMP, 4, "1999999999"))
