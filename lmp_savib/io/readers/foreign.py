"""Recognises formats that are not read, so that an error can say what a file is and how to convert it."""

import re

_BY_OVITO = "Open it in OVITO, and export it as a LAMMPS dump"
_SEARCHED_LETTERS = 200  # of each line, which bounds the time of a search
_NUMBER = r"[-+]?[.\d][-+.\deEdD]*"
_VECTOR = rf"{_NUMBER}[ \t]+{_NUMBER}[ \t]+{_NUMBER}"


def _by_ase(name: str, to: str = "atoms.xyz") -> str:
    """Return the advice to convert a file with ASE, which calls its format ``name``."""
    return f"Convert it with ase convert -i {name} FILE {to}"


# Each table has a pattern, and the words that follow "FILE is" in the error. These match the start of the file.
_BINARY = {
    rb"\x89HDF": "an HDF5 file. For a run file, use lmp-savib summary",
    rb"PK\x03\x04": "a ZIP archive. Unpack it first",
    rb"7z\xbc\xaf|Rar!\x1a": "a 7-Zip or RAR archive. Unpack it first",
    rb"\x04\x22\x4d\x18": "compressed with LZ4. Unpack it with lz4 -d",
    rb"\x1f\x9d": "compressed with compress. Unpack it with gzip -d",
    rb"\x1f\x8b": "compressed twice. Unpack it once",
    rb".{257}ustar": "a tar archive. Unpack it first",
    rb"LammpS RestartT": "a LAMMPS restart file. Convert it with lmp -restart2data",
    rb"CDF[\1\2\5]": f"a NetCDF file. {_BY_OVITO}",
    rb"T\0{3}CORD": f"a DCD file. {_BY_OVITO}",
    rb"\0\0\x07\xcb": f"an XTC file. {_BY_OVITO}",
    rb"\xdf\x65\xdf\x65": f"a GSD file. {_BY_OVITO}",
    rb"- of Ulm": f"an ASE trajectory. {_by_ase('traj')}",
    rb".{5}\0{3}(?!\0{4}).{4}\0{4}[\0\1]\0{3}": "a binary dump from before 2020. Convert it with binary2txt",
}
# These would pass for a POSCAR or XYZ file, so they are tried before those.
_LOOKALIKES = {
    rf"\A.*\n[012][ \t]+[0-7]\b.*\n({_VECTOR}\n){{0,3}}[A-Za-z].*\n(?=.*\.){_VECTOR}$": (
        f"a DL_POLY CONFIG or REVCON file. {_by_ase('dlp4', 'atoms.vasp')}"  # ASE's XYZ of it is faulty
    ),
    r"\A.*\n[012][ \t]+[0-7]\b.*\ntimestep\b": f"a DL_POLY HISTORY file. {_BY_OVITO}",
}
# These are tried last, since a title may hold any word.
_TEXTS = {
    r"^(PRIMVEC|PRIMCOORD|ANIMSTEPS)\b|^ATOMS$": f"an XSF file. {_by_ase('xsf')}",
    r"^_cell_length_a\b": f"a CIF file. {_by_ase('cif')}",
    r"^(CRYST1|HETATM|ATOM  )": f"a PDB file. {_by_ase('proteindatabank')}",
    r"\A.*\n\d+\n\d+[A-Za-z]": f"a GROMACS file. {_by_ase('gromacs')}",
    r"\Avasp\.\d": f"VASP's OUTCAR. {_by_ase('vasp-out')}",
    r"^<modeling>": f"VASP's vasprun.xml. {_by_ase('vasp-xml')}",
    r"\A#F [ABbLl] ": f"an IMD file. {_BY_OVITO}",
    r"\ALAMMPS \(\d": "a LAMMPS log, which holds no atoms. Give the job's dump or data file",
    r"\A(#.*\n|\n)*(---|%YAML)": "a YAML file, but no dump. Give a file of LAMMPS's dump yaml",
}


def describe_foreign_binary(head: bytes) -> str | None:
    """Return what a binary file with these first bytes is, and what to do, or None if it is not recognised."""
    return next((what for magic, what in _BINARY.items() if re.match(magic, head, re.DOTALL)), None)


def describe_lookalike(lines: list[str]) -> str | None:
    """Return what a file with these first lines is if it only resembles a POSCAR or XYZ file, and otherwise None."""
    return _first_match(_LOOKALIKES, lines)


def describe_foreign_text(lines: list[str]) -> str | None:
    """Return what a text file with these first lines is, and what to do, or None if it is not recognised."""
    return _first_match(_TEXTS, lines)


def _first_match(patterns: dict[str, str], lines: list[str]) -> str | None:
    """Return the description under the first pattern that is found in the lines, or None."""
    text = "\n".join(line[:_SEARCHED_LETTERS] for line in lines)
    return next((what for pattern, what in patterns.items() if re.search(pattern, text, re.MULTILINE)), None)
