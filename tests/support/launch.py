"""Starts real LAMMPS jobs, on Debian 12's, Debian 13's and conda-forge's builds and on the PyPI library."""

import os
import signal
import subprocess
import sys
import sysconfig
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path

import pytest

from tests.support.needs import need

ROOT = Path(__file__).parents[2]
INPUTS = ROOT / "lammps_inputs"
SCRIPTS = Path(sysconfig.get_path("scripts"))
HANG_SECONDS = int(os.environ.get("SAVIB_TEST_TIMEOUT", 300))  # room for a cold compile on a busy machine

MPI_SETTINGS = {
    "MPIR_CVAR_ENABLE_HEAVY_YIELD": "1",  # ranks outnumber cores here
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "OMPI_MCA_hwloc_base_binding_policy": "none",
    "OMPI_MCA_mpi_yield_when_idle": "1",
    "OMPI_MCA_pml": "ob1",  # probing for networks takes a second
    "OMPI_MCA_btl": "self,vader",
}
A = 3.1652
POTENTIAL = f"""
pair_style eam/fs
pair_coeff * * {INPUTS}/potentials/W_fs_zbl.eam.fs W
"""


def tungsten(cells=6):
    """A crystal at 300 K with three vacancies and one interstitial, ready to run."""
    return f"""
units metal
lattice bcc {A}
region box block 0 {cells} 0 {cells} 0 {cells}
create_box 1 box
create_atoms 1 box
region gone sphere 1 1 1 0.1
region gone2 sphere 4 1 3 0.1
region gone3 sphere 1 4 4 0.1
delete_atoms region gone
delete_atoms region gone2
delete_atoms region gone3
create_atoms 1 single 3.5 4 1.25
{POTENTIAL}
minimize 0 0 20 100
reset_timestep 0
velocity all create 300 1 loop geom
timestep 0.002
fix nve all nve
"""


def toy_flags(**settings):
    """The flags that shrink a shipped input to about a second."""
    toy = {"cells": 8, "energy": 200, "equilibrate_ps": 0.1, "cascade_ps": 0.2, "relax_ps": 0.1}
    return [word for name, value in (toy | settings).items() for word in ("-var", name, value)]


def monitor(arguments='"run.h5"', before=""):
    return f'''
python savib input 1 SELF format p here """
{before}
from lmp_savib import Monitor
savib = Monitor({arguments})
"""
'''


@dataclass(frozen=True)
class Job:
    status: int
    out: str
    err: str

    def lines(self, start):
        """A launcher forwards output in pieces, so one of our messages may follow another stream's unfinished line."""
        text = f"{self.out}\n{self.err}".replace("lmp-savib: ", "\nlmp-savib: ")
        return [line for line in text.splitlines() if line.startswith(start)]

    @property
    def errors(self):
        return self.lines("lmp-savib: error:")

    @property
    def warnings(self):
        return self.lines("lmp-savib: warning:")


def start(command, folder, environment=None, **streams):
    streams = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | streams
    environment = os.environ | MPI_SETTINGS | (environment or {})
    command = list(map(str, command))
    return subprocess.Popen(command, cwd=folder, env=environment, text=True, start_new_session=True, **streams)


def finish(process, stdin=""):
    try:
        out, err = process.communicate(stdin, timeout=HANG_SECONDS)
    except subprocess.TimeoutExpired:
        os.killpg(process.pid, signal.SIGTERM)
        pytest.fail(f"The job hung:\n{process.communicate()}")
    return Job(process.returncode, out, err)


def execute(command, folder, environment=None, stdin="", check=True):
    job = finish(start(command, folder, environment), stdin)
    assert not check or job.status == 0, job.out[-3000:] + job.err
    return job


@dataclass(frozen=True)
class Build:
    name: str
    launcher: Path
    program: tuple
    environment: dict
    prefix: tuple = ()  # that enters the folder of another system

    def require(self):
        present = (
            self.launcher.exists() and Path(self.program[0]).exists() and (self is not PYPI or find_spec("lammps"))
        )
        if self.prefix:
            present = Path(self.prefix[1], "usr/bin/lmp").exists()
        need(present, f"The {self.name} LAMMPS")

    def command(self, ranks=1):
        self.require()
        return [*self.prefix, *[self.launcher, "-n", ranks] * (ranks > 1), *self.program]

    def run(self, folder, script, *flags, ranks=1, environment=None, check=True):
        """``script`` is an input's text, or its path."""
        if isinstance(script, str):
            (folder / "in.test").write_text(script)
            script = "in.test"
        command = [*self.command(ranks), "-in", script, *flags]
        return execute(command, folder, self.environment | (environment or {}), check=check)


DEBIAN = Build(
    "Debian",
    Path("/usr/bin/mpirun"),
    ("/usr/bin/lmp",),
    {
        "PATH": "/usr/bin:/bin",
        "PYTHONPATH": os.pathsep.join([str(ROOT), sysconfig.get_path("platlib")]),
        "LAMMPS_POTENTIALS": "/usr/share/lammps/potentials",
    },
)
PYPI = Build("PyPI", SCRIPTS / "mpiexec", (sys.executable, "-m", "lmp_savib", "run"), {})
DEBIAN_13 = Build(
    "Debian 13",
    Path("/usr/bin/mpirun"),
    ("/usr/bin/lmp",),
    {"PYTHONPATH": str(ROOT), "OMPI_MCA_btl": "self,sm", "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe"},
    (ROOT / ".ci/debian13", os.environ.get("SAVIB_DEBIAN13", "unset")),
)
_CONDA = Path(os.environ.get("SAVIB_CONDA", "unset"))  # an environment with LAMMPS and this checkout in it
CONDA = Build(
    "conda-forge",
    _CONDA / "bin/mpirun",
    (str(_CONDA / "bin/lmp"),),
    {
        "PATH": f"{_CONDA}/bin:/usr/bin:/bin",
        "OMPI_MCA_btl": "self,sm",
        "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    },
)
BUILDS = (DEBIAN, PYPI)
all_builds = pytest.mark.parametrize("build", (*BUILDS, DEBIAN_13, CONDA), ids=lambda build: build.name)
both_builds = pytest.mark.parametrize("build", BUILDS, ids=lambda build: build.name)
