"""Warm crystals raise no false alarm, and cascades dissolve an ordered precipitate. Both run live on two ranks."""

import tempfile
from pathlib import Path

import numpy as np

import lmp_savib
from tests.support import launch, md

WARM = {"W": (2950, 17), "Fe": (1450, 17), "Ni": (1380, 13), "Zr": (1700, 11), "FeNiCr": (1400, 13)}  # K and cells


def _run(script):
    with tempfile.TemporaryDirectory() as folder:
        launch.PYPI.run(Path(folder), script, ranks=2)
        return list(lmp_savib.open(Path(folder, "run.h5")))


def warm():
    """Each is at 0.8 of its melting point."""
    yield "| Metal | K | Frames | Flagged | Most open vacancies |"
    yield "|---|---|---|---|---|"
    for element, (kelvin, cells) in WARM.items():
        metal = md.METALS[element]
        if not metal.potential:
            continue
        names = [name for name, _ in metal.shares] or [element]
        mixed = "set type 1 type/ratio 2 0.1 1\nset type 1 type/ratio 3 0.2222 2" * bool(metal.shares)
        frames = _run(f"""
units metal
lattice {metal.structure} {metal.a}
region box block 0 {cells} 0 {cells} 0 {cells}
create_box {len(names)} box
create_atoms 1 box
{mixed}
pair_style {metal.style}
pair_coeff * * {metal.potential} {" ".join(names) * (metal.style != "eam")}
velocity all create {2 * kelvin} 1
timestep 0.003
fix npt all npt temp {kelvin} {kelvin} 0.1 aniso 0 0 1
run 300
{launch.monitor()}
fix savib all python/invoke 10 end_of_step savib
run 400
""")
        flagged = sum(bool(frame.flags) for frame in frames)
        yield f"| {element} | {kelvin} | {len(frames)} | {flagged} | {max(frame.open_vacancies for frame in frames)} |"


def precipitate(cascades=8):
    """Each knock-on atom starts in a ball of Ni3Al, 2.8 nm wide, in nickel."""
    script = f"""
units metal
atom_modify map array
lattice fcc 3.55
region box block 0 11 0 11 0 11
create_box 2 box
region ball sphere 5.5 5.5 5.5 3.95
region matrix sphere 5.5 5.5 5.5 3.95 side out
create_atoms 1 region ball basis 1 2
create_atoms 1 region matrix
pair_style hybrid/overlay eam/alloy zbl 1.0 1.9
pair_coeff * * eam/alloy NiAlH_jea.eam.alloy Ni Al
pair_coeff 1 1 zbl 28 28
pair_coeff 1 2 zbl 28 13
pair_coeff 2 2 zbl 13 13
neighbor 1.0 bin
neigh_modify delay 0 every 1 check yes
velocity all create 600 1
fix nve all nve
fix steps all dt/reset 1 1e-5 0.005 0.15 units box
variable fired equal 0
{launch.monitor('"run.h5", start=True, cascades="v_fired", pka_energy=1000')}
python savib invoke
"""
    random = np.random.default_rng(1)
    for fired in range(1, cascades + 1):
        way = random.normal(size=3)
        speed = " ".join(map(str, way / np.linalg.norm(way) * 573))  # 1 keV for nickel, in Å/ps
        script += f"""
group nickel type 1
variable id atom id
region near sphere {" ".join(map(str, 5.5 - 2 * way / np.linalg.norm(way)))} 0.9
group near region near
group chosen intersect near nickel
compute first chosen reduce min v_id
thermo_style custom step temp c_first
run 0
group knocked id $(c_first)
velocity knocked set {speed} units box
thermo_style one
run 450
fix cool all temp/berendsen 300 300 0.3
run 250
unfix cool
uncompute first
region near delete
group near delete
group chosen delete
group knocked delete
variable fired equal {fired}
python savib invoke
"""
    yield "| Cascades | dpa | Status | Ordered share | Long-range order | Antisites |"
    yield "|---|---|---|---|---|---|"
    for frame in _run(script):
        order = f"{frame.ordered_share:.3f} | {frame.long_range_order:.3f} | {frame.antisites}"
        yield f"| {frame.cascades:g} | {frame.dpa:.3f} | {' '.join(frame.flags) or frame.status} | {order} |"
