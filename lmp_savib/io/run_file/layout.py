"""The run file's tables, and how their rows are converted between memory and the disk.

In memory, text and words are numpy strings. On the disk, text is UTF-8, and a *word*, which is one of a column's fixed
choices, is the code of an HDF5 enum. Reading also fills in the columns that an earlier format lacks.
docs/file-format.md specifies the layout.
"""

import itertools
from functools import cache

import h5py
import numpy as np

from lmp_savib.frame import FRAMES, TABLES, UNKNOWN, Frame
from lmp_savib.frame.columns import Column, Table
from lmp_savib.frame.flags import codes_in
from lmp_savib.frame.grain_tables import GRAIN

FORMAT = "lmp-savib"
FORMAT_VERSION = 4  # new columns and tables do not raise it; a new meaning of an old one does
_BYTES_A_CHARACTER = 4  # in a numpy string

# The frames table as it is stored: each frame also says where its rows lie in every other table.
STORED_FRAMES = Table(
    FRAMES.name,
    FRAMES.meaning,
    FRAMES.columns
    + tuple(
        Column(f"{table.name}_{suffix}", "i8", meaning)
        for table in TABLES
        for suffix, meaning in (("start", f"First of its rows in {table.name}"), ("count", "How many they are"))
    ),
)
STORED = {table.name: table for table in (STORED_FRAMES, *TABLES)}  # every table in the file, by name
# A row of the dataset ``jobs``, which holds two JSON texts.
JOBS = np.dtype([("options", h5py.string_dtype()), ("provenance", h5py.string_dtype())])
# By table, the values of columns that earlier formats lack. Formats 1 and 2 had one lattice for the box, and described
# every loop from its bundle. No format before 4 straightened the crystal.
_IN_EARLIER_FORMATS: dict[str, dict[str, object]] = {
    "sites": {"patch": 0},
    "dislocation_lines": {"patch": 0, "deformation": np.eye(3)},
    "melts": {"strain_pairs": 0},
    "loops": {"source": "bundle"},
}


def disk_dtype(table: Table) -> np.dtype:
    """Return the dtype of a table's rows in the file."""
    return np.dtype([(column.name, _disk_type(column), column.shape) for column in table.columns])


def _disk_type(column: Column) -> np.dtype:
    """Return a column's type in the file: an enum for words, UTF-8 for text, and little-endian for numbers."""
    if not isinstance(column.dtype, str):
        return h5py.enum_dtype({word: code for code, word in enumerate(column.dtype)}, basetype="u1")
    dtype = np.dtype(column.dtype)
    return (
        h5py.string_dtype("utf-8", dtype.itemsize // _BYTES_A_CHARACTER)
        if dtype.kind == "U"
        else dtype.newbyteorder("<")
    )


class Encoder:
    """An encoder turns one table's rows as they are in memory into rows of its ``dtype`` on the disk."""

    def __init__(self, table: Table) -> None:
        self.dtype = disk_dtype(table)
        self._table = table
        self._converted = [column for column in table.columns if table.dtype[column.name] != self.dtype[column.name]]
        # numpy copies fields one number at a time, so neighbouring ones are copied as one span of bytes.
        self._copied_spans: list[tuple[str, int]] = []  # each span's first column, and its bytes
        for converted, columns in itertools.groupby(table.columns, self._converted.__contains__):
            names = [column.name for column in columns]
            if not converted:
                self._copied_spans.append((names[0], sum(self.dtype[name].itemsize for name in names)))

    def __call__(self, rows: np.ndarray) -> np.ndarray:
        """Return the rows as they are stored. If no column needs converting, the result may be ``rows`` itself."""
        if rows.dtype != self._table.dtype:
            raise TypeError(f"These are not rows of {self._table.name}: {rows.dtype}")
        rows = np.ascontiguousarray(rows)
        if not self._converted:
            return rows
        stored = np.empty(len(rows), self.dtype)
        for name, size in self._copied_spans:
            _byte_view(stored, name, size)[:] = _byte_view(rows, name, size)
        for column in self._converted:
            values = rows[column.name]
            if not isinstance(column.dtype, str):
                values = _word_codes(values, column.dtype)
            elif values.dtype.kind == "U":
                values = _utf8(values, self.dtype[column.name].itemsize)
            stored[column.name] = values
        return stored


def _byte_view(rows: np.ndarray, column: str, size: int) -> np.ndarray:
    """Return a view of ``size`` raw bytes in each row, from the start of ``column`` on."""
    return np.ndarray(len(rows), f"V{size}", rows, rows.dtype.fields[column][1], rows.strides)  # type: ignore[index]


def _word_codes(values: np.ndarray, words: tuple[str, ...]) -> np.ndarray:
    """Return the place of each value among the ``words``. Raise a ValueError for one that is not among them."""
    codes = np.zeros(len(values), "u1")
    rest = np.flatnonzero(values != words[0])  # the first word is the commonest
    if len(rest):
        matches = values[rest, None] == np.array(words)
        unknown = values[rest[~matches.any(axis=1)]]
        if any(unknown):  # a column that was left blank holds the first word
            raise ValueError(f"{max(unknown)!r} is not one of {words}")
        codes[rest] = matches.argmax(axis=1)
    return codes


def _utf8(values: np.ndarray, size: int) -> np.ndarray:
    """Encode strings as UTF-8, each cut to at most ``size`` bytes."""
    try:
        return values.astype(f"S{size}")
    except UnicodeEncodeError:  # cut between characters, not inside one
        return np.array([text.encode(errors="replace")[:size].decode(errors="ignore").encode() for text in values])


def decode(table: Table, stored: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """Return rows of ``table.dtype`` from the rows ``stored`` of a dataset of type ``dtype``.

    The dataset may be of another release, with other columns and other words. The columns that it lacks are blank.
    """
    rows = blank_rows(table, len(stored))
    for name in set(table.dtype.names or ()) & set(dtype.names or ()):
        values = stored[name]
        if values.dtype.kind == "S":
            try:
                rows[name] = values
            except UnicodeDecodeError:
                rows[name] = np.char.decode(values, "utf-8", "replace")
        elif codes := h5py.check_enum_dtype(dtype[name]):
            words = np.zeros(256, table.dtype[name])  # a word for each code that a byte can hold
            words[list(codes.values())] = list(codes)
            rows[name] = words[values]
        else:
            rows[name] = values
    if table is STORED_FRAMES:
        _complete_frames(rows, dtype.names or ())
    return rows


def _complete_frames(rows: np.ndarray, stored_columns: tuple[str, ...]) -> None:
    """Fill in those columns of the frames table that an earlier format lacks, but that follow from its own."""
    is_format_1 = "flags" not in stored_columns
    if is_format_1:
        for row in np.flatnonzero((rows["note"] != "") | (rows["status"] != "ok")):
            rows["flags"][row] = " ".join(codes_in(rows["note"][row], rows["status"][row]))
    if "counting" not in stored_columns:
        # A file of format 2 may have begun in format 1, whose frames lack what rests on the lines.
        without_lines = (rows["open_vacancies"] == UNKNOWN) & (rows["status"] != "failed")
        rows["counting"] = np.where(is_format_1 | without_lines, 1, 2)


def blank_rows(table: Table, length: int) -> np.ndarray:
    """Return ``length`` rows of a table, with the values that stand for columns which a file does not have."""
    return np.repeat(_blank_row(table.name), length)


@cache
def _blank_row(name: str) -> np.ndarray:
    """Return one blank row of the named table: NaN or -1 for numbers, unless an earlier format implies more."""
    if name == FRAMES.name:
        return frame_row(Frame(), {})
    table = STORED[name]
    blank_of_kind = {"f": np.nan, "i": UNKNOWN}
    kinds = {column.name: table.dtype[column.name].base.kind for column in table.columns}
    unknown = {column: blank_of_kind[kind] for column, kind in kinds.items() if kind in blank_of_kind}
    single_crystal = {"grain": 0} if GRAIN in table.columns else {}
    return table.build(1, **unknown | _IN_EARLIER_FORMATS.get(name, {}) | single_crystal)


def frame_row(frame: Frame, starts: dict[str, int]) -> np.ndarray:
    """Return a frame as one row of STORED_FRAMES. ``starts`` gives the first of its rows in each other table."""
    spans = [n for table in TABLES for n in (starts.get(table.name, 0), len(getattr(frame, table.name)))]
    values = {column.name: getattr(frame, column.name) for column in FRAMES.columns} | {"flags": " ".join(frame.flags)}
    return np.array([(*values.values(), *spans)], STORED_FRAMES.dtype)
