"""Short MD runs on the PyPI LAMMPS, inside this process."""

import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from tests.support import crystals

TUNGSTEN = Path(__file__).parents[2] / "lammps_inputs/potentials/W_fs_zbl.eam.fs"


@dataclass(frozen=True)
class Metal:
    structure: str
    a: float
    style: str
    potential: str  # a path, or a file that LAMMPS ships
    c_over_a: float = 1.0
    shares: tuple[tuple[str, float], ...] = ()  # of an alloy's elements


METALS = {
    "W": Metal("bcc", 3.1652, "eam/fs", str(TUNGSTEN)),
    "Fe": Metal("bcc", 2.8553, "eam/fs", "Fe_mm.eam.fs"),
    "Cu": Metal("fcc", 3.615, "eam/alloy", "Cu_mishin1.eam.alloy"),
    "Ni": Metal("fcc", 3.52, "eam", "Ni_u3.eam"),
    "Al": Metal("fcc", 4.045, "eam/fs", "Al_mm.eam.fs"),
    "Zr": Metal("hcp", 3.234, "eam/fs", "Zr_mm.eam.fs", 1.598),
    "Mg": Metal("hcp", 3.184, "eam/fs", "Mg_mm.eam.fs", 1.628),
    # Bonny's potential of 2013 is not shipped with LAMMPS, so the variable names its file.
    "FeNiCr": Metal(
        "fcc", 3.57, "eam/alloy", os.environ.get("FENICR_POTENTIAL", ""), shares=(("Fe", 0.7), ("Ni", 0.1), ("Cr", 0.2))
    ),
    # For the blind test alone: no threshold has been chosen with these in view.
    "V": Metal("bcc", 3.03, "eam/fs", "VFe_mm.eam.fs"),
    "Ag": Metal("fcc", 4.09, "eam", "Ag_u3.eam"),
    "Co": Metal("hcp", 2.519, "eam/alloy", "CoAl.eam.alloy", 1.61),
}


def crystal(element, cells):
    metal = METALS[element]
    return crystals.perfect(metal.structure, cells, metal.a, metal.c_over_a)


class Simulation:
    """Atoms of one metal or random alloy in an orthogonal box."""

    def __init__(self, element, positions, cell, seed=1):
        from mpi4py import MPI  # isort: skip (loads the MPI that the wheel needs)
        import lammps

        metal, self.seed = METALS[element], seed
        potential = Path(lammps.__file__).parent / "share/lammps/potentials" / metal.potential
        self.lmp = lammps.lammps(cmdargs=["-log", "none", "-screen", "none"], comm=MPI.COMM_SELF)
        x, y, z = np.diag(cell)
        names, shares = zip(*metal.shares or [(element, 1)], strict=True)
        types = 1 + np.random.default_rng(0).choice(len(names), len(positions), p=shares)
        self.do(f"units metal\natom_modify map array\nregion box block 0 {x} 0 {y} 0 {z}\ncreate_box {len(names)} box")
        wrapped = positions % np.diag(cell) % np.diag(cell)
        self.lmp.create_atoms(len(positions), None, types.tolist(), wrapped.ravel().tolist())
        self.do(f"pair_style {metal.style}\npair_coeff * * {potential} {' '.join(names) * (metal.style != 'eam')}")
        self.do("neighbor 1.0 bin\ntimestep 0.004")

    def do(self, commands):
        self.lmp.commands_string(commands)

    def warm(self, kelvin, steps):
        """Relax, then hold at a temperature and zero pressure."""
        self.do(f"minimize 0 0 40 80\nvelocity all create {2 * kelvin} {self.seed} mom yes")
        self.do(f"fix hold all npt temp {kelvin} {kelvin} 0.2 aniso 0 0 2\nrun {steps}")
        return self

    def frame(self):
        """Positions, from the box's corner, and the box."""
        low, high, *_ = self.lmp.extract_box()
        positions = self.lmp.numpy.extract_atom("x")[: self.lmp.get_natoms()]
        return positions - low, np.diag(np.subtract(high, low))

    def frames(self, count, every):
        for _ in range(count):
            self.do(f"run {every} post no")
            yield self.frame()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.lmp.close()
