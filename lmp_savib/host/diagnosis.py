"""Tries a LAMMPS installation for ``lmp-savib doctor``, and says what to mend.

Every check starts the real program, in a temporary folder. Each is a generator that yields its findings as it makes
them. Some also return a value that the next check needs, which ``yield from`` passes on.
"""

import ctypes
import json
import os
import re
import shlex
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from collections.abc import Generator, Iterator
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import Any, Literal

from lmp_savib.errors import HostError

from .bindings import CMAKE_LINE
from .embedded_check import REPORT_FILE
from .library import INSTALL, library_folder, runner_command
from .world import REBUILD_MPI4PY

INSTALL_CUDA = 'pip install ".[cuda]"'
PROGRAM_NAMES = ("lmp", "lmp_mpi", "lmp_serial")
OLDEST_PYTHON = (3, 10)  # that this package runs on
QUICK_SECONDS = 60  # after which a check counts as hung
TRIAL_SECONDS = 600  # the same for the trial, which may have to compile the kernels

# The LAMMPS inputs that the checks run
PYTHON_CHECK = f'python examine file "{Path(__file__).with_name("embedded_check.py")}"\npython examine invoke\n'
CRYSTAL = """\
units metal
lattice bcc 3.2
region box block 0 8 0 8 0 8
create_box 1 box
create_atoms 1 box
mass 1 183.84
group gone id 1 300 700
delete_atoms group gone
"""
TRIAL = f'''{CRYSTAL}python savib input 1 SELF format p here """
from lmp_savib import Monitor
savib = Monitor("trial.h5", overwrite=True)
"""
fix savib all python/invoke 1 end_of_step savib
run 1
'''
TRIAL_RESULT = "3 vac, 0 lone int"  # part of the line that the trial must print


@dataclass(frozen=True)
class Finding:
    """A finding is the outcome of one check."""

    verdict: Literal["ok", "note", "problem"]
    text: str  # what was found
    remedy: str = ""  # a command or advice that mends it


def diagnose(program: str | None) -> Iterator[Finding]:
    """Check a LAMMPS ``program``, or else the first on the PATH, and then the GPU. Yield each finding at once."""
    lmp = shutil.which(program) if program else next(filter(None, map(shutil.which, PROGRAM_NAMES)), None)
    if program and not lmp:
        raise HostError(f"{program} is not a program that can be run; give the path of your lmp.")
    with tempfile.TemporaryDirectory(prefix="lmp-savib-doctor-") as folder:
        examination = Examination(Path(folder))
        if lmp:
            yield from examination.check_program(os.path.abspath(lmp))
        else:
            yield Finding("note", "There is no lmp on the PATH.", "lmp-savib doctor /path/to/lmp")
            yield from examination.check_runner()
    yield from _check_gpu()


class Examination:
    """An examination runs the checks in one folder, and keeps the environment that has been found to work."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._environment = os.environ | {"OMPI_MCA_rmaps_base_oversubscribe": "1"}  # two ranks, even on one core

    def check_program(self, lmp: str) -> Iterator[Finding]:
        """Check the program ``lmp``: its PYTHON package, its Python and its MPI. End with a trial job."""
        help_text = self._output_of([lmp, "-h"])
        version = re.search(r"Massively Parallel Simulator - (.*)", help_text)
        if not version:
            yield Finding("problem", f"{lmp} -h did not answer as LAMMPS does: {_error_line(help_text)}", f"{lmp} -h")
            return
        yield Finding("ok", f"{lmp} is LAMMPS {version[1].strip()}.")
        if not re.search(r"\bPYTHON\b", help_text.partition("Installed packages")[2]):
            text = f"It has no PYTHON package, so its inputs need lmp-savib run, or a build with: {CMAKE_LINE}"
            yield Finding("note", text, "lmp-savib run -in in.file")
            yield from self.check_runner()
            return
        yield Finding("ok", "It has the PYTHON package.")
        found = yield from self._check_embedded_python(lmp)
        if not found:
            return
        if not found["exported"]:
            yield Finding(
                "problem", "It is linked statically and hides the C interface that gives the atoms.", CMAKE_LINE
            )
            return
        command = yield from self._check_mpi(lmp, help_text, found["mpi"])
        yield self._run_trial(command)

    def _check_mpi(
        self, lmp: str, help_text: str, mpi4py: dict[str, Any] | None
    ) -> Generator[Finding, None, list[str]]:
        """Check that mpi4py and a launcher suit LAMMPS's MPI, and return the command for the trial job.

        ``help_text`` is the output of ``lmp -h``. ``mpi4py`` is what the embedded Python has reported of it, or None if
        loading it crashed.
        """
        command = [lmp]
        mpi = re.search(r"^MPI v[\d.]+: ([^,\n]*)", help_text, re.MULTILINE)
        if not mpi or "STUBS" in mpi[1]:
            yield Finding("note", "It was built without MPI, and runs on one rank.", "cmake -D BUILD_MPI=on")
        elif mpi4py and mpi4py["shared"]:
            yield Finding("ok", f"mpi4py uses its MPI, {mpi[1]}.")
            command = yield from self._check_launchers(lmp)
            yield from self._check_launched_python(command)
        else:
            loaded = mpi4py["library"].split(",")[0] if mpi4py else "a crash"
            text = f"mpi4py does not match its MPI, {mpi[1]}; loading it gave: {' '.join(loaded.split())}"
            yield Finding("problem", text, REBUILD_MPI4PY)
        return command

    def check_runner(self) -> Iterator[Finding]:
        """Check that ``lmp-savib run`` has a LAMMPS library in this Python, and run a trial job on it."""
        try:
            yield Finding("ok", f"lmp-savib run has a LAMMPS library, in {library_folder()}.")
        except HostError:
            yield Finding("problem", "lmp-savib run has no LAMMPS library in this Python.", INSTALL)
            return
        yield self._run_trial(runner_command(2))

    def _check_embedded_python(self, lmp: str) -> Generator[Finding, None, dict[str, Any] | None]:
        """Check that LAMMPS's own Python can import this package. Return its report if it can, and otherwise None."""
        found, output = self._python_report([lmp])
        if not found:
            yield Finding("problem", f"Its Python does not start: {_error_line(output)}", "unset PYTHONHOME")
            return None
        version = ".".join(map(str, found["version"]))
        yield Finding("ok", f"It embeds Python {version}, from {found['prefix']}.")
        if not found["missing"]:
            yield Finding("ok", "That Python sees lmp_savib, numpy, numba and h5py.")
            return found
        text = f"That Python cannot import {', '.join(found['missing'])}."
        if tuple(found["version"][:2]) == sys.version_info[:2]:
            mended = yield from self._retry_with_our_path([lmp], text)
            if mended:
                return mended
        python = f"{found['prefix']}/bin/python{version.rpartition('.')[0]}"
        remedy = f"{python} -m pip install --target ~/savib /path/to/lmp-savib && export PYTHONPATH=~/savib"
        if tuple(found["version"]) < OLDEST_PYTHON:
            text += " It must be 3.10 or later."
            remedy = f"cmake -D Python_EXECUTABLE={sys.executable}"
        first_error = next(iter(found["missing"].values()))
        yield Finding("problem", f"{text} ({first_error})", remedy)
        return None

    def _check_launched_python(self, command: list[str]) -> Iterator[Finding]:
        """Check that LAMMPS's Python can still import this package when the launcher in ``command`` starts it.

        An embedded Python finds an active environment through the PATH, which a launcher may change.
        """
        if len(command) == 1:
            return
        launcher, *_, lmp = command
        one_rank = [launcher, "-n", "1", lmp]
        found, _ = self._python_report(one_rank)
        if found and found["missing"]:
            text = f"Under {launcher}, that Python cannot import {', '.join(found['missing'])}."
            yield from self._retry_with_our_path(one_rank, text)

    def _retry_with_our_path(self, command: list[str], problem: str) -> Generator[Finding, None, dict[str, Any] | None]:
        """Put this Python's packages on PYTHONPATH. Return the new report if that mends the ``problem``, or None."""
        folders = os.pathsep.join(dict.fromkeys([str(Path(__file__).parents[2]), sysconfig.get_path("platlib")]))
        self._environment["PYTHONPATH"] = os.pathsep.join(filter(None, [folders, os.environ.get("PYTHONPATH")]))
        mended, _ = self._python_report(command)
        if not mended or mended["missing"]:
            return None
        remedy = f"export PYTHONPATH={shlex.quote(folders)}${{PYTHONPATH:+:$PYTHONPATH}}"
        yield Finding("problem", f"{problem} The line below mends that, and the checks go on with it.", remedy)
        return mended

    def _check_launchers(self, lmp: str) -> Generator[Finding, None, list[str]]:
        """Find the launcher that suits ``lmp``. Return the command that runs it on two ranks, or else on one."""
        launchers = _find_launchers([*os.get_exec_path(), os.path.dirname(lmp)])
        for launcher in launchers:
            output = self._output_of([launcher, "-n", "2", lmp], CRYSTAL + "run 0\n")
            if "on 2 procs" in output:
                if launcher == launchers[0]:
                    yield Finding("ok", f"{launcher} starts it on several ranks.")
                else:
                    text = f"{launchers[0]}, the first launcher on the PATH, belongs to another MPI."
                    yield Finding("problem", text, f"{launcher} -n RANKS {lmp} -in in.file")
                return [launcher, "-n", "2", lmp]
            if "run as root" in output:
                remedy = "export OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1"
                yield Finding("problem", f"{launcher} refuses to run as root. Use another user, or allow it.", remedy)
                return [lmp]
        text = "No mpirun on the PATH starts it on two ranks here, which is usual on a login node."
        yield Finding("note", text, f"salloc -n 2 lmp-savib doctor {lmp}")
        return [lmp]

    def _run_trial(self, command: list[str]) -> Finding:
        """Analyse a small crystal with this LAMMPS ``command``, and return whether its vacancies were found."""
        output = self._output_of(command, TRIAL, TRIAL_SECONDS)
        shown = shlex.join(command).replace(f"{shlex.quote(sys.executable)} -m lmp_savib", "lmp-savib")
        if TRIAL_RESULT in output:
            return Finding("ok", f"A trial found the three vacancies of a small crystal, with: {shown}")
        return Finding("problem", f"A trial with {shown} failed: {_error_line(output)}")

    def _python_report(self, command: list[str]) -> tuple[dict[str, Any] | None, str]:
        """Run ``embedded_check.py`` inside LAMMPS. Return its report, or None if it wrote none, and LAMMPS's output."""
        result = self._folder / REPORT_FILE
        result.unlink(missing_ok=True)
        output = self._output_of(command, PYTHON_CHECK)
        return json.loads(result.read_text()) if result.exists() else None, output

    def _output_of(self, command: list[str], script: str | None = None, seconds: float = QUICK_SECONDS) -> str:
        """Run a command, with ``script`` as its LAMMPS input. Return what it prints, or why it gave no answer."""
        if script is not None:
            (self._folder / "in.doctor").write_text(script)
            command = [*command, "-in", "in.doctor", "-log", "none"]
        try:
            job = subprocess.Popen(
                command,
                cwd=self._folder,
                env=self._environment,
                stdin=subprocess.DEVNULL,
                stdout=subprocess.PIPE,
                stderr=subprocess.STDOUT,
                errors="replace",
            )
        except OSError as error:
            return f"error: {error.strerror}"
        try:
            return job.communicate(timeout=seconds)[0]
        except subprocess.TimeoutExpired:
            job.terminate()  # which, unlike a kill, lets a launcher end its ranks
            return f"error: no answer in {seconds} s"


def _find_launchers(folders: list[str]) -> list[str]:
    """Return the MPI launchers in some folders, in their order. One that has several names is listed only once."""
    names: dict[str, str] = {}
    for folder in folders:
        if path := shutil.which("mpirun", path=folder) or shutil.which("mpiexec", path=folder):
            names.setdefault(os.path.realpath(path), os.path.abspath(path))
    return list(names.values())


def _error_line(output: str) -> str:
    """Return the first line of some output that speaks of an error, or else the last.

    Indented lines are passed over, since in a traceback they are source code.
    """
    lines = [line.strip() for line in output.splitlines() if line[:1].strip()] or ["no output"]
    return next((line for line in lines if "error" in line.lower()), lines[-1])


def _check_gpu() -> Iterator[Finding]:
    """Check whether there is a CUDA GPU, and whether CuPy can compile the kernel for it."""
    devices = ctypes.c_int(0)
    try:
        driver = ctypes.CDLL("libcuda.so.1")
        if driver.cuInit(0) == 0:
            driver.cuDeviceGetCount(ctypes.byref(devices))
    except OSError:
        pass
    if not devices.value:
        yield Finding("note", "There is no CUDA GPU here. None is needed: the analysis runs on the CPU.")
    if find_spec("cupy") is None:
        if devices.value:
            yield Finding("note", "There is a CUDA GPU, but no CuPy to use it.", INSTALL_CUDA)
        return
    from lmp_savib.analysis.loops.pairs.with_cuda import try_compiling

    try:
        try_compiling()  # a login node has no GPU, but shows this much
        yield Finding("ok", "CuPy compiles the GPU kernel.")
    except Exception as error:
        yield Finding("problem", f"CuPy cannot compile the GPU kernel: {_error_line(str(error))}", INSTALL_CUDA)
