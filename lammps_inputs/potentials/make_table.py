#!/usr/bin/env python3
"""Writes EAM tables with a ZBL core. Needs only the standard library of Python 3.6, which many clusters have.

python3 make_table.py tungsten W_fs_zbl.eam.fs
python3 make_table.py stiffen Zr_mm.eam.fs Zr_mm_zbl.eam.fs
python3 make_table.py stiffen --if-needed ANY.adp ready.adp
"""

# ruff: noqa: UP006, UP035
import argparse
import importlib.util
import math
import os
import sys
from pathlib import Path
from typing import List, Tuple

COULOMB = 14.399645  # eV Å
ZBL_TERMS = ((0.18175, 3.19980), (0.50986, 0.94229), (0.28022, 0.40290), (0.02817, 0.20162))
HEADER_LINES = 5
# Where keV recoils turn, a pair term must be within a factor of two of ZBL.
CORE_RADII, CORE_FACTOR = (0.2, 0.35, 0.5), 2.0
ELEMENTS = """H He Li Be B C N O F Ne Na Mg Al Si P S Cl Ar K Ca Sc Ti V Cr Mn Fe Co Ni Cu Zn Ga Ge As Se Br Kr Rb Sr
Y Zr Nb Mo Tc Ru Rh Pd Ag Cd In Sn Sb Te I Xe Cs Ba La Ce Pr Nd Pm Sm Eu Gd Tb Dy Ho Er Tm Yb Lu Hf Ta W Re Os Ir
Pt Au Hg Tl Pb Bi Po At Rn Fr Ra Ac Th Pa U Np Pu"""
ATOMIC_NUMBERS = {symbol: number for number, symbol in enumerate(ELEMENTS.split(), 1)}


def zbl_times_r(r: float, z: Tuple[int, int]) -> float:
    screening_length = 0.46850 / (z[0] ** 0.23 + z[1] ** 0.23)
    return COULOMB * z[0] * z[1] * sum(weight * math.exp(-decay * r / screening_length) for weight, decay in ZBL_TERMS)


def with_zbl_core(pair_times_r: float, r: float, z: Tuple[int, int], inner: float, outer: float) -> float:
    """ZBL below ``inner`` and the given pair term above ``outer``, joined with two smooth derivatives."""
    t = min(max((r - inner) / (outer - inner), 0.0), 1.0)
    weight = t**3 * (10 - 15 * t + 6 * t * t)
    return weight * pair_times_r + (1 - weight) * zbl_times_r(r, z)


def tungsten() -> str:
    """Finnis and Sinclair's tungsten with Ackland and Thetford's core, in eV and Å."""
    cohesion, d = 1.896373, 4.400224
    c, c0, c1, c2 = 3.25, 47.1346499, -33.7665655, 6.2541999
    core, alpha, b0 = 90.3, 1.2, 2.7411

    def pair(r: float) -> float:
        repulsion = core * max(b0 - r, 0) ** 3 * math.exp(-alpha * r)
        return max(c - r, 0) ** 2 * (c0 + c1 * r + c2 * r * r) + repulsion

    points, largest_density = 2001, 400.0
    density_step, r_step = largest_density / (points - 1), d / (points - 1)
    radii = [i * r_step for i in range(points)]
    header = [
        "UNITS: metal COMMENT: Finnis-Sinclair W with the Ackland-Thetford core",
        "Blended into ZBL between 1.0 and 1.9 Angstrom",
        "Written by make_table.py",
        "1 W",
        f"{points} {density_step:.12g} {points} {r_step:.12g} {d}",
        "74 183.84 3.1652 bcc",
    ]
    embedding = [-cohesion * math.sqrt(i * density_step) for i in range(points)]
    density = [(d - r) ** 2 for r in radii]
    return table(header, embedding + density + [with_zbl_core(r * pair(r), r, (74, 74), 1.0, 1.9) for r in radii])


def stiffened(source: Path, inner: float, outer: float, if_needed: bool = False) -> str:
    """An eam/alloy, eam/fs or adp table, with ZBL in place of its cores."""
    lines = source.read_text(encoding="utf-8", errors="replace").splitlines()
    try:
        symbols, (densities, _, points, r_step, _) = lines[3].split()[1:], lines[4].split()[:5]
        starts, count = _sections(lines, len(symbols), int(densities), int(points)), int(points)
    except (ValueError, IndexError):
        sys.exit(f"{source} is no eam/alloy, eam/fs or adp table, so it cannot be given a ZBL core.")
    numbers = [ATOMIC_NUMBERS.get(name) or int(lines[starts[k]].split()[0]) for k, name in enumerate(symbols)]
    values, changed = [float(word) for line in lines[starts[-1] :] for word in line.split("#")[0].split()], []
    pairs = [(i, j) for i in range(len(symbols)) for j in range(i + 1)]
    for place, (i, j) in enumerate(pairs):
        z, first, step = (numbers[i], numbers[j]), place * count, float(r_step)
        ratios = [values[first + round(r / step)] / zbl_times_r(round(r / step) * step, z) for r in CORE_RADII]
        if not (if_needed and all(1 / CORE_FACTOR < ratio < CORE_FACTOR for ratio in ratios)):
            for k in range(count):
                values[first + k] = with_zbl_core(values[first + k], k * step, z, inner, outer)
            changed.append(f"{symbols[j]}-{symbols[i]}")
    if not changed:
        return "\n".join([*lines, ""])
    lines[2] = f"{source.name}: {', '.join(changed)} blended into ZBL between {inner} and {outer} Angstrom"
    print(lines[2], file=sys.stderr)
    return table(lines[: starts[-1]], values)


def _sections(lines: List[str], elements: int, densities: int, points: int) -> List[int]:
    """The line on which each element starts, and that of the pair terms. An eam/fs table has more densities."""
    words = [len(line.split("#")[0].split()) for line in lines]
    pair_terms = elements * (elements + 1) // 2 * points
    for functions, terms in ((1, 1), (1, 3), (elements, 1)):
        starts = [HEADER_LINES]
        for _ in range(elements):
            row, left = starts[-1] + 1, densities + functions * points
            while left > 0 and row < len(lines):
                row, left = row + 1, left - words[row]
            starts.append(row)
        if 0 <= sum(words[starts[-1] :]) - terms * pair_terms < points / 2:
            return starts
    raise ValueError


def table(header: List[str], values: List[float]) -> str:
    # LAMMPS starts each section on a new line, which one value a line satisfies for any length.
    return "\n".join([*header, *(f"{value:.12g}" for value in values), ""])


def find_potential(name: str) -> Path:
    folders = [".", *os.environ.get("LAMMPS_POTENTIALS", "").split(os.pathsep), "/usr/share/lammps/potentials"]
    wheel = importlib.util.find_spec("lammps")
    if wheel and wheel.origin:
        folders.append(str(Path(wheel.origin).parent / "share/lammps/potentials"))
    for folder in folders:
        if Path(folder, name).is_file():
            return Path(folder, name)
    sys.exit(f"{name} was not found; give its path, or set LAMMPS_POTENTIALS to its folder.")


def main() -> None:
    parser = argparse.ArgumentParser(description="Write an EAM table with a ZBL core.")
    commands = parser.add_subparsers(dest="command")
    commands.required = True
    commands.add_parser("tungsten", help="the fast tungsten potential").add_argument("output", type=Path)
    stiffen = commands.add_parser("stiffen", help="give an eam/alloy, eam/fs or adp table a ZBL core")
    stiffen.add_argument("--if-needed", action="store_true", help="keep every pair term that is near ZBL already")
    stiffen.add_argument("source")
    stiffen.add_argument("output", type=Path)
    stiffen.add_argument(
        "--blend", nargs=2, type=float, default=(1.0, 1.4), metavar=("INNER", "OUTER"), help="Angstrom"
    )
    given = parser.parse_args()
    text = (
        tungsten()
        if given.command == "tungsten"
        else stiffened(find_potential(given.source), *given.blend, given.if_needed)
    )
    partial = Path(f"{given.output}.{os.getpid()}")  # several jobs may start in one folder at once
    partial.write_text(text, encoding="utf-8")
    partial.replace(given.output)


if __name__ == "__main__":
    main()
