"""Stores a running job's frames in its run file, with what LAMMPS knows of their step, time and restarts.

The file itself is written by the ``Recorder`` of ``io/run_file``, which only the root has. One job may make several
Monitors for the same file, so this module remembers what the process has already done to each file.
"""

import os
import re
import socket
import weakref
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from lmp_savib.core.packing import pack_on_ranks
from lmp_savib.core.ranks import Ranks
from lmp_savib.errors import OptionError
from lmp_savib.frame import Frame, failed_frame
from lmp_savib.frame.atom_tables import ATOM_FIELDS
from lmp_savib.options import Options

from . import process, variables
from .engine import Engine, Generation

if TYPE_CHECKING:
    from lmp_savib.io.run_file.recorder import Recorder

# Each file that this process has opened, with LAMMPS's generation at its last frame, or None before the first
_last_generations: dict[Path, Generation | None] = {}
# For each file, the pairs of a trial and its ``resume_frames`` that have been acted on, and must not be again
_resumed: dict[Path | None, set[tuple[int | None, float]]] = {}


class Recording:
    """A recording connects one session to its run file. Without a path it tracks the frames, but stores none."""

    def __init__(self, ranks: Ranks, path: Path | None) -> None:
        self.recorder: Recorder | None = None  # only on the root, and only once the file is open
        self._ranks = ranks
        self._path = path
        self._is_new_to_process = path not in _last_generations
        self._generation = _last_generations.get(path) if path else None

    def open(self, engine: Engine, options: Options) -> None:
        """Open the file on the root, to continue it or to overwrite it. An input overwrites a file only once."""
        if not self._is_new_to_process and process.reads_input():
            options = replace(options, overwrite=False)
        if self._ranks.is_root:
            from lmp_savib.io.run_file.recorder import Recorder  # only the root loads HDF5

            resumed = _resumed.setdefault(self._path, set())
            self.recorder = Recorder(self._path, options, _provenance(engine), resume=True, resumed=resumed)
            weakref.finalize(self, self.recorder.close)
        self._remember_generation()

    @property
    def continues_earlier_job(self) -> bool:
        """Whether the file held another job's frames, and this is the process's first recording of it."""
        return bool(self.recorder and self.recorder.frames_before and self._is_new_to_process)

    def compress_on_ranks(self, frame: Frame, options: Options) -> None:
        """Compress the root's frame on the idle ranks. Should that fail, the root does it as it writes. Collective."""
        with suppress(Exception), self._ranks.together():
            chunks = self.recorder.chunks_of(frame, options) if self.recorder else []
            packed = pack_on_ranks(chunks, self._ranks)
            if self.recorder:
                self.recorder.packed = packed

    def add(
        self,
        engine: Engine,
        frame: Frame,
        options: Options,
        *,
        time: float,
        has_recoil: bool,
        has_recoils_in_flight: bool,
        is_first_frame: bool,
    ) -> Frame:
        """Store a frame taken at ``time`` in ps, and return it with its index, dose and loop ids. Only the root calls.

        If that raises after the first frame, a failed frame is stored and returned instead, with any kept atoms.

        ``has_recoil`` and ``has_recoils_in_flight`` are passed on as the ``Hints`` of those names.
        """
        assert self.recorder is not None
        hints = self._restart_hints(engine) | _clock_hints(engine, options)
        hints |= {"has_recoil": has_recoil, "has_recoils_in_flight": has_recoils_in_flight}
        step = options.step if _is_number(options.step) else engine.step
        when: dict[str, Any] = {"step": step, "source_time": time}
        try:
            return self.recorder.record(replace(frame, **when), options, **hints)
        except Exception as error:
            if is_first_frame:
                raise
            kept_atoms = {name: getattr(frame, name) for name in ATOM_FIELDS}
            failed = replace(frame_of_failure(engine, error), **when, **kept_atoms)
            with suppress(Exception):  # the user is warned of the failed frame anyway, and the MD matters more
                failed = self.recorder.record(failed, options, **hints)
            return failed

    def _restart_hints(self, engine: Engine) -> dict[str, Any]:
        """Return whether the file's last frame is this process's, and whether LAMMPS has started anew since then."""
        before, self._generation = self._generation, engine.generation
        self._remember_generation()
        return {"same_process": before is not None, "restarted": self._generation != before}

    def _remember_generation(self) -> None:
        """Note LAMMPS's generation at the last frame, for any later recording of the same file."""
        if self._path is not None:
            _last_generations[self._path] = self._generation


def run_file_path(engine: Engine, given: str | None) -> Path | None:
    """Return the run file's absolute path. "v_name" is read from LAMMPS, and each partition adds its number."""
    if given is None:
        return None
    if re.fullmatch(r"v_\w+", given):
        value = variables.read(engine, given[2:])
        if not isinstance(value, str):
            raise OptionError(f"The path {given} names a variable that holds a number; use a string variable.")
        given = value
    path = Path(os.path.abspath(os.path.expanduser(given)))
    partition = engine.partition
    return path if partition is None else path.with_name(f"{path.stem}.{partition}{path.suffix}")


def frame_of_failure(engine: Engine, error: Exception) -> Frame:
    """Return a failed frame for LAMMPS's present step, whose note is the error's message."""
    return failed_frame(engine.step, engine.time, process.describe(error))


def _clock_hints(engine: Engine, options: Options) -> dict[str, Any]:
    """Return what the tracking needs to know of LAMMPS's runs and clock, as fields of ``tracking.clock.Hints``."""
    has_own_step = _is_number(options.step)
    return {
        "began": None if has_own_step else engine.run_began,
        "between_runs": not (engine.is_running or has_own_step),
        "halted": engine.is_halted,
        "timestep": engine.timestep,
        "keeps_time": engine.has_old_clock,
        "own_time": _is_number(options.time),
        "in_run": engine.is_running,
    }


def _is_number(option: float | str | None) -> bool:
    """Return whether an option has a value. It has none if it is not given, or its variable could not be read."""
    return isinstance(option, int | float)


def _provenance(engine: Engine) -> dict[str, str]:
    """Return what the run file notes of this job: LAMMPS's version, the ranks, the host and any batch job's id."""
    provenance = {
        "source": "LAMMPS",
        "lammps_version": str(engine.call("version")),
        "ranks": str(engine.setting("world_size")),
        "host": socket.gethostname(),
    }
    if job := os.environ.get("SLURM_JOB_ID") or os.environ.get("PBS_JOBID"):
        provenance["job"] = job
    return provenance
