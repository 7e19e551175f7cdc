"""A Monitor's work from its first call on: take the atoms, analyse, record, and answer LAMMPS."""

import gc
import math
import os
import re
import socket
import warnings
import weakref
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from lmp_savib.analysis.pipeline import Analysis
from lmp_savib.core.box import Atoms
from lmp_savib.core.packing import pack_on_ranks
from lmp_savib.core.ranks import Ranks
from lmp_savib.errors import HostError, OptionError, SavibWarning, StoreError
from lmp_savib.frame import Frame, failed_frame
from lmp_savib.frame.atom_tables import ATOM_FIELDS
from lmp_savib.frame.counting import counting_note
from lmp_savib.frame.flags import REMARKS, cause_of, flagged, sentence_of, unflagged
from lmp_savib.frame.parts import with_sites_of
from lmp_savib.io.kept_atoms.choice import KeptFrames
from lmp_savib.io.kept_atoms.encode import with_atoms
from lmp_savib.io.per_atom import Labels, label_atoms
from lmp_savib.options import Options
from lmp_savib.tracking.dose import check_dose_options, dose_doubts, number
from lmp_savib.tracking.metal import element_of

from . import callback, per_atom, process, silence, variables
from .cascade_advice import CascadeAdvice
from .energy import Energy
from .engine import Engine
from .readings import Readings, VariableError
from .recoils import PKA_MARGIN, RECOIL_ENERGY, Recoils, find_recoils
from .screen import Warnings, frame_line
from .start_advice import StartAdvice
from .warmup import compile_once

if TYPE_CHECKING:
    from lmp_savib.io.run_file.recorder import Recorder

LIGHTEST, HEAVIEST = 1.5, 300.0  # u; any other mass is a placeholder, or was never set

_sessions: "weakref.WeakSet[Session]" = weakref.WeakSet()
_written: dict[Path, tuple[int, ...] | None] = {}  # and the incarnation of LAMMPS at each file's last frame
_resumed: dict[Path | None, set[tuple[int | None, float]]] = {}
_said: dict[str | None, Warnings] = {}  # an input may make its Monitor anew in each round of a loop


def close_all() -> None:
    for session in list(_sessions):
        session.close()


class Session:
    """Every method but ``close`` is collective, and raises on all ranks or on none."""

    def __init__(
        self,
        engine: Engine,
        ranks: Ranks,
        path: str | None,
        options: Options,
        functions: Mapping[str, Callable[[], float]],
    ) -> None:
        self.closed = False
        self.successor: Session | None = None  # that has taken the file over
        self._ranks = ranks
        self._warnings = (
            _said.setdefault(path, Warnings(ranks.is_root)) if process.reads_input() else Warnings(ranks.is_root)
        )
        self._recorder: Recorder | None = None
        self._results = dict.fromkeys(variables.RESULTS, 0.0)
        self._under_way = self._has_failed = False
        self._last_time = -math.inf
        self._element: str | None = None
        self._masses: bytes | None = None
        self._dose_checked = False
        self._recoils, self._has_recoils_in_flight = Recoils(), False
        self._kept_frames = KeptFrames(options)
        self._energy = Energy(ranks, self._warnings)
        self._start_advice = StartAdvice(self._warnings, options)
        self._cascade_advice = CascadeAdvice(self._warnings)
        with ranks.together(), self._relayed_warnings():
            engine.require_servable()
            self.path = _path_for(engine, path)
            self._require_file_for_atoms(options)
            self._prefix = "" if engine.partition is None else f"partition {engine.partition}, "
            self._resolved = self._options = options
            self._readings = Readings(options, functions, self._warnings)
            self._open(engine)
        _sessions.add(self)

    def declare_results(self, engine: Engine) -> None:
        if self._options.per_atom:
            per_atom.declare(engine, self._ranks)
        for name in variables.publish(engine, self._results):
            self._warnings.give(
                f"This LAMMPS cannot set {name} during a run, in the style that the input gave it. "
                "Leave its definition out, and put 'python savib invoke' before its first use."
            )

    def take(self, engine: Engine, values: dict[str, Any]) -> Frame | None:
        """One frame, returned on the root. None also if ``every_ps`` skips it."""
        with self._relayed_warnings():
            try:
                with self._ranks.together():
                    if not self._is_due(engine, values):
                        return None
                    frame = self._analyse(engine)
            except Exception as error:
                if not self._under_way or isinstance(error, VariableError):
                    raise
                frame, self._has_failed = _failed_frame(engine, error), True
            if frame.status == "failed":
                gc.collect()  # the error and its traceback hold each other, and all arrays of the frame
            if self.path and self._kept_frames.is_on(self._resolved):
                frame = self._with_atoms_if_due(engine, frame, is_told="keep_atoms" in values)
            if self._ranks.size > 1:
                self._pack(frame)
            analysed = frame
            with self._ranks.together():
                if self._ranks.is_root:
                    frame = self._record(engine, frame)
                self._results |= self._ranks.broadcast(variables.results_of(frame) if self._ranks.is_root else {})
                self.declare_results(engine)
            if self._options.per_atom:
                self._label_atoms(engine, frame, analysed)
        self._under_way = True
        return frame if self._ranks.is_root else None

    def close(self) -> None:
        self.closed = True
        if self._recorder:
            with self._relayed_warnings():
                self._recorder.close()
            silence.leave_word_of_loss(self.path, "")  # closing has told of it

    def _open(self, engine: Engine) -> None:
        # An input that loops over "clear" makes its Monitor anew, and means the file to go on.
        for earlier in list(_sessions):
            if self.path is not None and earlier.path == self.path and not earlier.closed:
                earlier.close()
                earlier.successor = self
        options = self._options
        self._new_to_the_file = self.path not in _written
        self._incarnation = _written.get(self.path) if self.path else None
        if not self._new_to_the_file and process.reads_input():
            options = replace(options, overwrite=False)
        if self._ranks.is_root:
            from lmp_savib.io.run_file.recorder import Recorder  # only the root loads HDF5

            self._recorder = Recorder(
                self.path, options, _provenance(engine), resume=True, resumed=_resumed.setdefault(self.path, set())
            )
            weakref.finalize(self, self._recorder.close)
        if self.path is not None:
            _written[self.path] = self._incarnation

    def _require_file_for_atoms(self, options: Options) -> None:
        if self.path is None and self._kept_frames.is_on(options):
            raise OptionError("Atoms are kept in the run file, and this Monitor has none. Give it a path.")

    def _learn_element(self, atoms: Atoms) -> None:
        """Anew whenever the masses change, since a potential may set them after the first frame."""
        masses = np.array(atoms.masses).tobytes()  # unset ones may be NaN, and differ from rank to rank
        if self._options.element is None and any(self._ranks.all_gather(masses != self._masses)):
            element = self._ranks.broadcast(element_of(atoms, self._resolved, self._ranks))
            self._masses, self._element = masses, element
        self._resolved = replace(self._resolved, element=self._element) if self._element else self._resolved

    def _check_dose(self, engine: Engine, atoms: Atoms) -> None:
        """Once, as soon as the masses are set or a run has begun."""
        has_masses = any(LIGHTEST < mass < HEAVIEST for mass in atoms.masses)
        has_run = engine.is_running or engine.run_began is None
        self._dose_checked = self._ranks.broadcast(bool(self._resolved.element) or has_masses or has_run)
        if self._dose_checked:
            if not self._under_way:
                check_dose_options(self._resolved)
            for doubt in dose_doubts(self._resolved) if self._ranks.is_root else ():
                warnings.warn(doubt, SavibWarning, stacklevel=1)

    def _is_due(self, engine: Engine, values: dict[str, Any]) -> bool:
        engine.require_servable()
        self._readings.take(engine)
        self._resolved = replace(self._readings.resolved, **values) if values else self._readings.resolved
        self._require_file_for_atoms(self._resolved)
        interval, elapsed = self._resolved.every_ps, self._time(engine) - self._last_time
        if interval and engine.is_running and 0 <= elapsed < float(interval) * (1 - 1e-9):
            return False
        self._last_time = self._time(engine)
        return True

    def _time(self, engine: Engine) -> float:
        return engine.time if isinstance(self._resolved.time, str | None) else self._resolved.time

    def _analyse(self, engine: Engine) -> Frame:
        atoms = replace(engine.atoms(), velocities=None) if callback.has_stale_velocities() else engine.atoms()
        self._learn_element(atoms)
        if not self._dose_checked:
            self._check_dose(engine, atoms)
        if self._resolved.potential_energy is not None:
            given, is_variable = number(self._resolved.potential_energy), self._readings.has_energy_variable
            energy = self._energy.of_box(given, engine, is_variable=is_variable)
            self._resolved = replace(self._resolved, potential_energy=energy)
        declared = number(self._resolved.pka_energy)
        self._recoils, self._has_recoils_in_flight = find_recoils(atoms, self._ranks), False
        if not self._under_way:
            compile_once(self._ranks)
            self._analysis = Analysis(self._ranks, partial(compile_once, self._ranks))
        if self._has_failed:
            self._has_failed = False
            self._analysis.start_over()
        frame = self._analysis.frame(atoms, self._resolved)
        self._has_recoils_in_flight = self._recoils.are_in_flight(self._analysis.place, in_run=engine.is_running)
        if self._recoils.highest > PKA_MARGIN * declared + RECOIL_ENERGY:
            return flagged(frame, "fast_atom", round(self._recoils.highest), round(declared))
        return frame

    def _with_atoms_if_due(self, engine: Engine, frame: Frame, is_told: bool) -> Frame:
        """Should keeping them fail, the frame is stored without."""
        ranks, options = self._ranks, self._resolved
        if self._readings.has_keeping_variable and not is_told:
            with ranks.together():
                counts = ranks.broadcast(variables.counts_of(frame) if ranks.is_root else {})
                variables.publish(engine, self._results | counts)
                options = replace(options, keep_atoms=self._readings.keeps_atoms(engine))
        try:
            with ranks.together():
                is_due = self._recorder and self._kept_frames.wants(frame, self._recorder.next_index, options)
                kept = with_atoms(frame, engine.atoms(), ranks) if ranks.broadcast(bool(is_due)) else frame
        except Exception as error:
            self._warnings.give(f"Step {engine.step} keeps no atoms: {process.describe(error)}", about="keeping")
            return flagged(frame, "atoms_lost")
        return kept

    def _label_atoms(self, engine: Engine, recorded: Frame, analysed: Frame) -> None:
        """The recorded frame has the ids, and the analysed one the sites. No earlier frame's results stay."""
        ranks = self._ranks
        try:
            with ranks.together():
                per_atom.publish(engine, Labels.unknown(engine.setting("nlocal")))
                if ranks.broadcast(recorded.status != "failed"):
                    atoms, frame = engine.atoms(), with_sites_of(analysed, recorded) if ranks.is_root else recorded
                    rows = self._analysis.grain_rows(atoms)
                    per_atom.publish(engine, label_atoms(atoms, frame, rows, self._resolved, ranks))
        except Exception as error:
            if self._options.on_error == "stop" or not self._under_way:
                raise
            message = f"Step {engine.step} has no results for each atom: {process.describe(error)}"
            self._warnings.give(message, about="per_atom")

    def _pack(self, frame: Frame) -> None:
        """Compress the frame on the idle ranks. Should that fail, the root does it when it writes."""
        with suppress(Exception), self._ranks.together():
            packed = pack_on_ranks(
                self._recorder.chunks_of(frame, self._resolved) if self._recorder else [], self._ranks
            )
            if self._recorder:
                self._recorder.packed = packed

    def _record(self, engine: Engine, frame: Frame) -> Frame:
        assert self._recorder is not None
        options, known = self._resolved, self._incarnation is not None
        restarted, self._incarnation = engine.incarnation != self._incarnation, engine.incarnation
        if self.path:
            _written[self.path] = self._incarnation
        own_step, own_time = (isinstance(value, int | float) for value in (options.step, options.time))
        stamp: dict[str, Any] = {"step": options.step if own_step else engine.step, "source_time": self._time(engine)}
        record = partial(
            self._recorder.record,
            same_process=known,
            began=None if own_step else engine.run_began,
            restarted=restarted,
            between_runs=not (engine.is_running or own_step),
            halted=engine.is_halted,
            timestep=engine.timestep,
            keeps_time=engine.has_old_clock,
            own_time=own_time,
            in_run=engine.is_running,
            has_recoil=self._recoils.highest > 0,
            has_recoils_in_flight=self._has_recoils_in_flight,
        )
        try:
            frame = record(replace(frame, **stamp), options)
        except Exception as error:
            if not self._under_way:
                raise
            atoms = {name: getattr(frame, name) for name in ATOM_FIELDS}
            frame = replace(_failed_frame(engine, error), **stamp, **atoms)
            with suppress(Exception):  # the user is warned below, and the MD matters more
                frame = record(frame, options)
        continues_file = self._recorder.frames_before and self._new_to_the_file and not self._under_way
        if not self._options.quiet:
            if continues_file:
                process.say(f"{self._prefix}adding to {self.path}, from frame {frame.index}")
            is_open = self._recorder.timeline.dose_is_open
            process.say(self._prefix + frame_line(frame, named_trial=options.trial is not None, dose_is_open=is_open))
        if continues_file and (note := counting_note(self._recorder.counting_changes())):
            self._warnings.note(f"{self.path} was begun by an earlier release. {note}")
        self._remark(frame)
        self._start_advice.after(frame, options, self._recorder.timeline, self._recorder.frames_before)
        self._cascade_advice.after(frame, in_run=engine.is_running)
        self._report_trouble(frame, self._recorder.write_error)
        silence.leave_word_of_loss(self.path, self._recorder.loss)
        return frame

    def _remark(self, frame: Frame) -> None:
        """What was decided for the user is said once, with the way to decide otherwise."""
        if "gas" in frame.flags:
            self._warnings.note(f"{sentence_of(frame, 'gas')} The option lattice_types overrides that.")
        if "fresh_crystal" in frame.flags:
            self._warnings.note(
                f"Trial {frame.trial} begins, with a new dose: step {frame.step} is taken for a fresh crystal. "
                "To decide that yourself, give the option trial.",
                about="fresh_crystal",
            )
        if "fast_atom" in frame.flags:
            self._warnings.give(
                f"Step {frame.step}: {sentence_of(frame, 'fast_atom')} "
                "Check pka_energy, and that the velocity command has 'units box'.",
                about="fast_atom",
            )
        if "same_crystal" in frame.flags:
            self._warnings.note(f"{sentence_of(frame, 'same_crystal')} If it is a fresh one, give the option trial.")

    def _report_trouble(self, frame: Frame, write_error: str | None) -> None:
        fatal = self._options.on_error == "stop" or not self._under_way
        if frame.status == "failed":
            message = f"The analysis of step {frame.step} failed: {frame.note.rstrip('.')}."
            if fatal:
                raise HostError(message)
            self._warnings.give(f"{message} The run goes on.", about=cause_of(frame.note))
        elif not frame.hot and (note := unflagged(frame, *REMARKS, "fast_atom").note):
            if "damage_vanished" in frame.flags:
                note += " For a fresh crystal give a new trial, and for a job that starts over resume_frames=0."
            self._warnings.give(f"Step {frame.step}: {note}", about=re.sub(r"[\d.]+", "", note))
        if write_error:
            if fatal:
                raise StoreError(write_error)
            self._warnings.give(f"{write_error} The run goes on.", about="writing")
        elif self._warnings.forget("writing"):
            process.say(f"writing to {self.path} has resumed")

    @contextmanager
    def _relayed_warnings(self) -> Iterator[None]:
        """In an input, warnings come as plain lines. A Python program gets them as it has asked."""
        if not process.reads_input():
            yield
            return
        with warnings.catch_warnings():
            warnings.simplefilter("always", SavibWarning)
            warnings.showwarning = lambda message, *_, **__: self._warnings.give(str(message))
            yield


def _failed_frame(engine: Engine, error: Exception) -> Frame:
    return failed_frame(engine.step, engine.time, process.describe(error))


def _path_for(engine: Engine, path: str | None) -> Path | None:
    if path is None:
        return None
    if re.fullmatch(r"v_\w+", path):
        value = variables.read(engine, path[2:])
        if not isinstance(value, str):
            raise OptionError(f"The path {path} names a variable that holds a number; use a string variable.")
        path = value
    file = Path(os.path.abspath(os.path.expanduser(path)))
    partition = engine.partition
    return file if partition is None else file.with_name(f"{file.stem}.{partition}{file.suffix}")


def _provenance(engine: Engine) -> dict[str, str]:
    provenance = {
        "source": "LAMMPS",
        "lammps_version": str(engine.call("version")),
        "ranks": str(engine.setting("world_size")),
        "host": socket.gethostname(),
    }
    if job := os.environ.get("SLURM_JOB_ID") or os.environ.get("PBS_JOBID"):
        provenance["job"] = job
    return provenance
