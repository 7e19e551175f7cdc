"""Python programs that drive LAMMPS. They run apart, so that MPI never starts inside the test process."""

import sys

import pytest

import lmp_savib
from lmp_savib import Monitor, SavibError
from tests.support.launch import PYPI, execute, tungsten

PROLOGUE = f'''
from mpi4py import MPI
import numpy as np
import pytest
from lammps import lammps
from lmp_savib import Monitor, SavibError
root = MPI.COMM_WORLD.rank == 0
lmp = lammps(cmdargs=["-screen", "none"])
CRYSTAL = """{tungsten()}"""
lmp.commands_string(CRYSTAL)
'''


def drive(folder, program):
    PYPI.require()
    (folder / "driver.py").write_text(PROLOGUE + program)
    return execute([PYPI.launcher, "-n", 2, sys.executable, "-m", "mpi4py", "driver.py"], folder)


def test_attach_fires_as_the_fix_does_and_a_call_returns_the_frame(tmp_path):
    drive(
        tmp_path,
        """
with Monitor("run.h5").attach(lmp, every=10) as monitor:
    lmp.command("thermo_style custom step v_savib_vacancies")
    lmp.command("run 0")
    lmp.command("run 20")
    lmp.command("run 5")
    frame = monitor(lmp)
    assert (frame.step, frame.vacancies, frame.interstitials) == (25, 3, 1) if root else frame is None
    assert lmp.extract_variable("savib_vacancies") == 3
    lmp.command("minimize 0 0 20 20")
lmp.command("run 20")
with pytest.raises(SavibError, match="closed"):
    monitor(lmp)

from lmp_savib.host.engine import Engine
atoms = Engine.of(lmp).atoms()
assert np.shares_memory(atoms.positions, lmp.numpy.extract_atom("x"))
assert np.shares_memory(atoms.types, lmp.numpy.extract_atom("type"))

alone = lammps(cmdargs=["-screen", "none", "-log", "none"], comm=MPI.COMM_SELF)
alone.commands_string(CRYSTAL)
assert Monitor(None)(alone).vacancies == 3
""",
    )
    assert lmp_savib.open(tmp_path / "run.h5").frames["step"].tolist() == [10, 20, 25]


def test_errors_are_raised_on_every_rank_and_leave_lammps_usable(tmp_path):
    job = drive(
        tmp_path,
        """
with pytest.raises(SavibError, match="Cannot write"):
    Monitor("absent/run.h5").attach(lmp, every=10)
monitor = Monitor("run.h5", structure="fcc").attach(lmp, every=10)
with pytest.raises(SavibError, match="(?i)fcc"):
    lmp.command("run 1000")
assert lmp.get_thermo("step") == 10
monitor.close()
lmp.command("run 15")
assert lmp.get_thermo("step") == 25
print("done", flush=True)
""",
    )
    assert job.out.count("done") == 2


@pytest.mark.parametrize(
    ("mistake", "words"),
    [
        (lambda: Monitor("run.h5", structure="diamond"), "structure is 'diamond'"),
        (lambda: Monitor("run_${seed}.h5"), "variable output string run_"),
        (lambda: Monitor(1000), "path is 1000"),
        (lambda: Monitor(None).attach(None, every=0), "every is 0"),
        (lambda: Monitor(None)("lmp"), "lammps.lammps instance"),
    ],
)
def test_a_wrong_argument_raises_at_once_outside_lammps(mistake, words):
    with pytest.raises(SavibError, match=words):
        mistake()


def test_a_driver_gives_numbers_or_functions(tmp_path):
    drive(
        tmp_path,
        """
state = {"dose": 0.0, "trial": 4}
options = {"dose": lambda: state["dose"], "trial": lambda: state["trial"], "time": lambda: 2.0 * lmp.get_thermo("step")}
with Monitor("run.h5", **options).attach(lmp, every=10) as monitor:
    for state["dose"] in (0.1, 0.2):
        lmp.command("run 10")
    monitor(lmp, dose=0.5, step=777, time=100)
    state.update(trial=5, dose=0.3)
    monitor(lmp, time=1)
    with pytest.raises(SavibError, match="cannot take 'dpa'"):
        monitor(lmp, dpa=1)
""",
    )
    frames = lmp_savib.open(tmp_path / "run.h5").frames[["trial", "step", "time", "dpa"]]
    assert frames.tolist() == [(4, 10, 20, 0.1), (4, 20, 40, 0.2), (4, 777, 100, 0.5), (5, 20, 1, 0.3)]


def test_attaching_after_each_clear_and_to_each_new_instance(tmp_path):
    job = drive(
        tmp_path,
        """
import sys
sys.setrecursionlimit(400)
for _ in range(450):
    lmp.commands_string("clear\\nunits metal\\nregion b block 0 9 0 9 0 9\\ncreate_box 1 b")
    Monitor(None).attach(lmp, every=10).close()
for trial in range(3):
    lmp = lammps(cmdargs=["-screen", "none"])
    lmp.commands_string(CRYSTAL.replace("create 300 1", f"create 300 {trial + 1}"))
    with Monitor("run.h5", cascades=1, pka_energy=1750).attach(lmp, every=10) as monitor:
        monitor(lmp, cascades=0)
        lmp.commands_string(f"group hit id {200 + 9 * trial}\\ndelete_atoms group hit\\nrun 10")
    lmp.close()
""",
    )
    assert not job.warnings
    frames = lmp_savib.open(tmp_path / "run.h5").frames[["trial", "cascades"]]
    assert frames.tolist() == [(trial, count) for trial in range(3) for count in (0, 1)]
