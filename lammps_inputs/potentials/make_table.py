#!/usr/bin/env python3
"""Writes EAM tables with a ZBL core. Needs only the standard library.

python3 make_table.py tungsten W_fs_zbl.eam.fs
python3 make_table.py stiffen Zr_mm.eam.fs Zr_mm_zbl.eam.fs
"""

import argparse
import importlib.util
import math
import os
import sys
from pathlib import Path

COULOMB = 14.399645  # eV Å
ZBL_TERMS = ((0.18175, 3.19980), (0.50986, 0.94229), (0.28022, 0.40290), (0.02817, 0.20162))
HEADER_LINES = 6  # of a table for one element


def zbl_times_r(r: float, z: int) -> float:
    screening_length = 0.46850 / (2 * z**0.23)
    return COULOMB * z * z * sum(weight * math.exp(-decay * r / screening_length) for weight, decay in ZBL_TERMS)


def with_zbl_core(pair_times_r: float, r: float, z: int, inner: float, outer: float) -> float:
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
    return table(header, embedding + density + [with_zbl_core(r * pair(r), r, 74, 1.0, 1.9) for r in radii])


def stiffened(source: Path, inner: float, outer: float) -> str:
    """An eam/alloy, eam/fs or adp table of one element, with ZBL in place of its core."""
    lines = source.read_text().splitlines()
    header = lines[:HEADER_LINES]
    if header[3].split()[0] != "1":
        sys.exit(f"{source} has several elements; only a table of one can be stiffened.")
    densities, _, points, r_step, _ = header[4].split()
    z = int(header[5].split()[0])
    values = [float(word) for line in lines[HEADER_LINES:] for word in line.split()]
    first = int(densities) + int(points)
    for i in range(int(points)):
        values[first + i] = with_zbl_core(values[first + i], i * float(r_step), z, inner, outer)
    header[2] = f"{source.name}, blended into ZBL between {inner} and {outer} Angstrom by make_table.py"
    return table(header, values)


def table(header: list[str], values: list[float]) -> str:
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
    commands = parser.add_subparsers(dest="command", required=True)
    commands.add_parser("tungsten", help="the fast tungsten potential").add_argument("output", type=Path)
    stiffen = commands.add_parser("stiffen", help="give a table of one element a ZBL core")
    stiffen.add_argument("source")
    stiffen.add_argument("output", type=Path)
    stiffen.add_argument("--blend", nargs=2, type=float, default=(1.0, 1.4), metavar=("INNER", "OUTER"), help="in Å")
    given = parser.parse_args()
    text = tungsten() if given.command == "tungsten" else stiffened(find_potential(given.source), *given.blend)
    partial = Path(f"{given.output}.{os.getpid()}")  # several jobs may start in one folder at once
    partial.write_text(text)
    partial.replace(given.output)


if __name__ == "__main__":
    main()
