"""Defects with a known answer, to be run by MD, and real damage."""

from dataclasses import dataclass

import numpy as np

from tests.support import crystals, md

A1, A2 = (1, 0, 0), (-0.5, 0.75**0.5, 0)


@dataclass(frozen=True)
class Built:
    element: str
    cells: int | tuple[int, int, int]
    kelvin: int
    family: str  # the Burgers family, or "sft"
    vector: tuple[float, float, float]  # a perfect loop's Burgers vector over a; a faulted one's normal
    radius: float  # Å
    vacancy: bool = False
    normal: tuple[float, float, float] | None = None
    seed: int = 1

    @property
    def name(self):
        family = self.family.translate(str.maketrans({"/": "_", "<": "_", ">": ""}))
        return f"{self.element}{'_vac' * self.vacancy}_{family}_r{self.radius:g}_{self.kelvin}K"

    def build(self):
        """Positions, box and the number of defects."""
        metal = md.METALS[self.element]
        positions, cell = md.crystal(self.element, self.cells)
        a, c = metal.a, metal.a * metal.c_over_a
        if self.family == "sft":
            return self._triangle(positions, cell, a)
        if self.family == "1/3<111>":
            # An inserted layer takes the one stacking position that neither neighbour has.
            hollow = None if self.vacancy else a / 6 * np.multiply(self.vector, (1, 1, -2)) * -1
            moved, size = crystals.with_faulted_loop(
                positions, cell, self.vector, a / 3**0.5, self.radius, hollow=hollow
            )
        elif self.family == "1/2<0001>":
            layer = crystals.nearest(positions, cell, cell.sum(axis=0) / 2) % 4 // 2
            hollow = None if self.vacancy else np.array([0, a / 3**0.5, 0]) * (2 * layer - 1)
            moved, size = crystals.with_faulted_loop(positions, cell, (0, 0, 1), c / 2, self.radius, hollow=hollow)
        else:
            burgers = np.multiply(self.vector, (a, a, c))
            moved, size = crystals.with_loop(
                positions, cell, burgers, self.radius, normal=self.normal, vacancy=self.vacancy
            )
        return moved, cell, size

    def is_found(self, frame, size):
        """Whether a frame holds this defect and no other loop, with its size to 2% and its direction to 5°."""
        if self.family == "sft":
            return not len(frame.loops) and (-size, "sft") in frame.clusters[["size", "morphology"]].tolist()
        if len(frame.loops) != 1:
            return False
        loop, direction = (
            frame.loops[0],
            crystals.unit(np.multiply(self.vector, (1, 1, md.METALS[self.element].c_over_a))),
        )
        same = (loop["kind"] == "vacancy", loop["burgers_family"]) == (self.vacancy, self.family)
        return (
            same
            and abs(loop["size"] - size) <= max(1, 0.02 * size)
            and abs(crystals.unit(loop["burgers"]) @ direction) > 0.996
        )

    def _triangle(self, positions, cell, a):
        """A triangle of vacancies on (111), which collapses by itself."""
        edge = int(self.radius / (a / 2**0.5))
        corner = positions[crystals.nearest(positions, cell, cell.sum(axis=0) / 2)]
        steps = [(i, j) for i in range(edge) for j in range(edge - i)] @ np.array([[1, -1, 0], [1, 0, -1]]) * a / 2
        return (
            np.delete(positions, [crystals.nearest(positions, cell, corner + s) for s in steps], axis=0),
            cell,
            len(steps),
        )


HCP_BOX = (20, 12, 12)
BUILT = (
    Built("W", 16, 300, "1/2<111>", (-0.5, 0.5, 0.5), 3.0),
    Built("W", 20, 900, "1/2<111>", (0.5, 0.5, -0.5), 11.0),
    Built("W", 22, 600, "1/2<111>", (0.5, 0.5, 0.5), 13.0, normal=(1, 1, 0)),
    Built("W", 20, 900, "<100>", (0, 1, 0), 9.0),
    Built("W", 26, 900, "1/2<111>", (0.5, -0.5, 0.5), 18.0, vacancy=True),
    Built("W", 24, 300, "<100>", (1, 0, 0), 16.0, vacancy=True),
    Built("Fe", 20, 600, "1/2<111>", (0.5, 0.5, 0.5), 9.0),
    Built("Fe", 20, 900, "<100>", (0, 0, 1), 10.0),
    Built("Cu", 13, 300, "1/3<111>", (1, -1, 1), 5.5),
    Built("Cu", 16, 900, "1/3<111>", (1, 1, 1), 12.0),
    Built("Ni", 15, 600, "1/3<111>", (-1, 1, 1), 8.0),
    Built("Al", 15, 300, "1/3<111>", (1, 1, -1), 13.0, vacancy=True),
    Built("Al", 15, 600, "1/3<111>", (1, 1, 1), 10.0),
    Built("Cu", 15, 300, "1/2<110>", (0.5, 0, 0.5), 7.0),
    Built("Cu", 19, 600, "1/2<110>", (0, 0.5, -0.5), 15.0),
    Built("Ni", 17, 900, "1/2<110>", (0.5, -0.5, 0), 11.0),
    Built("Al", 17, 300, "1/2<110>", (0.5, 0.5, 0), 15.0),
    Built("Al", 17, 300, "1/2<110>", (0.5, 0, 0.5), 15.0, vacancy=True),
    Built("Cu", 12, 600, "sft", (1, 1, 1), 13.0, vacancy=True),
    Built("Cu", 14, 900, "sft", (1, 1, 1), 23.5, vacancy=True),
    Built("Zr", HCP_BOX, 900, "1/3<11-20>", A2, 10.0),
    Built("Zr", (16, 10, 10), 600, "1/3<11-20>", A1, 6.5),
    Built("Zr", HCP_BOX, 600, "1/3<11-20>", A1, 13.0, vacancy=True, normal=(0.75**0.5, 0.5, 0)),
    Built("Zr", (22, 14, 14), 300, "1/3<11-20>", A1, 18.0, vacancy=True),
    Built("Mg", HCP_BOX, 300, "1/3<11-20>", A2, 11.0),
    Built("Zr", HCP_BOX, 300, "1/2<0001>", (0, 0, 1), 20.0, vacancy=True),
    Built("Mg", HCP_BOX, 300, "1/2<0001>", (0, 0, 1), 20.0, vacancy=True),
    Built("Zr", HCP_BOX, 300, "1/2<0001>", (0, 0, 1), 14.0),
    Built("Mg", HCP_BOX, 300, "1/2<0001>", (0, 0, 1), 12.0),
    Built("Zr", (22, 13, 14), 300, "1/3<11-23>", (1, 0, 1), 13.0),
)


def run_built(case, steps=600):
    positions, cell, size = case.build()
    with md.Simulation(case.element, positions, cell, case.seed) as simulation:
        return list(simulation.warm(case.kelvin, steps).frames(3, 50)), size


def accumulate_pairs(simulation, rounds, seed, share=0.001, steps=200, minimise=False):
    """Frenkel-pair accumulation: each round moves a ``share`` of the atoms into distant holes, to settle."""
    from scipy.spatial import cKDTree

    rng = np.random.default_rng(seed)
    simulation.warm(300, 100)
    for _ in range(rounds):
        positions, cell = simulation.frame()
        sides, count = np.diag(cell), int(share * len(positions))
        trials = rng.random((40, count, 3)) * sides
        room = cKDTree(positions % sides % sides, boxsize=sides).query(trials)[0]
        rows = rng.choice(len(positions), count, replace=False)
        holes = trials[room.argmax(axis=0), np.arange(count)]
        simulation.lmp.numpy.extract_atom("x")[rows] += holes - positions[rows]
        if minimise:  # for a potential whose core cannot take the overlaps
            simulation.do("minimize 0 0 12 24")
        simulation.do(f"timestep 0.001\nrun 20 post no\ntimestep 0.004\nrun {steps} post no")
        yield simulation.frame()


def cascade(simulation, energy, seed, frames=40, every=50):
    """Frames through one cascade in tungsten."""
    simulation.warm(300, 100)
    speed = (2 * energy / 183.84 / 1.0364e-4) ** 0.5  # Å/ps
    x, y, z = speed * crystals.unit(np.random.default_rng(seed).normal(size=3))
    simulation.do("unfix hold\nfix move all nve\nfix step all dt/reset 1 1e-6 0.004 0.1 units box")
    simulation.do("fix cool all temp/berendsen 300 300 2\nneigh_modify delay 0 every 1 check yes")
    simulation.do(f"group pka id 1\nvelocity pka set {x} {y} {z} units box")
    yield from simulation.frames(frames, every)


def with_vacancies(positions, cell, count, clear_of, clearance=20.0):
    far = np.flatnonzero(np.linalg.norm(crystals.shortest(positions - clear_of, cell), axis=1) > clearance)
    return np.delete(positions, np.random.default_rng(0).choice(far, count, replace=False), axis=0)


def edge_dipole(element, length=26, height=10, depth=3):
    """Two edge dislocations along z in FCC, which glide along x and split there."""
    a = md.METALS[element].a
    edges = np.array([(1, -1, 0), (1, 1, 1), (-0.5, -0.5, 1)]) * [[length], [height], [2 * depth]]
    positions, cell = crystals.oriented("fcc", edges, a)
    return crystals.with_edges(positions, cell, a / 2**0.5), cell


def ribbon_widths(lines, cell):
    """Of the two ribbons of an edge dipole, from each partial's (N, 3) points."""
    middles = np.array([points.mean(axis=0) for points in lines])
    upper = middles[:, 1] % cell[1, 1] > cell[1, 1] / 2
    gaps = [np.diff(middles[half], axis=0) for half in (upper, ~upper)]
    return [abs(crystals.shortest(gap, cell)[0, 0]) if len(gap) == 1 else np.nan for gap in gaps]


def c_plus_a_dipoles(element, with_a=True):
    """Two dipoles along <11-20>, which is z here, with c along y. Also returns their Burgers vector, without signs.

    Their <a> parts are screws, and opposite, since an edge or a shear stress drives that part off.
    """
    metal, halves = md.METALS[element], []
    sites, cell = md.crystal(element, (5, 20, 12))
    sites, cell = sites[:, [1, 2, 0]], np.diag(cell.diagonal()[[1, 2, 0]])
    aside = metal.a * np.array([12**-0.5, 0, 0])
    for sign in (1, -1):
        burgers = metal.a * np.array([0, metal.c_over_a, sign * with_a])
        if not with_a:
            halves.append(crystals.with_dipole(sites, cell, burgers))
            continue
        # Split on the basal plane into two 1/6<20-23>, as they are known to be
        positions = crystals.with_dipole(sites, cell, burgers / 2 + aside, 0.2, 0.8, -0.3)
        halves.append(crystals.with_dipole(positions, cell, burgers / 2 - aside, 0.3, 0.7, burgers[1] / 4 - 0.3))
    shrunk = np.array([1, len(halves[0]) / len(sites), 1])
    return np.vstack([halves[0], halves[1] + cell[1]]) * shrunk, cell * shrunk * (1, 2, 1), abs(burgers)
