"""A Monitor's work from its first call on: take the atoms, analyse, record, and answer LAMMPS."""

import math
import os
import re
import socket
import warnings
import weakref
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ..errors import HostError, OptionError, SavibWarning, StoreError
from ..frame import Frame
from ..history.dose import check_dose_options
from ..history.elements import element_of_mass
from ..options import Options
from ..pipeline import Analysis
from ..ranks import Ranks
from . import process, variables
from .engine import Engine
from .screen import Warnings, frame_line
from .warmup import compile_once

if TYPE_CHECKING:
    from ..recorder import Recorder

TYPES_AT_ONCE = 1 << 16  # bincount copies its input

_sessions: "weakref.WeakSet[Session]" = weakref.WeakSet()
_written: set[Path] = set()


def close_all() -> None:
    for session in list(_sessions):
        session.close()


class Session:
    """Every method but ``close`` is collective, and raises on all ranks or on none."""

    def __init__(self, engine: Engine, ranks: Ranks, path: str | None, options: Options) -> None:
        self.closed = False
        self.successor: Session | None = None  # that has taken the file over
        self._ranks = ranks
        self._options = options
        self._warnings = Warnings(ranks.is_root)
        self._recorder: Recorder | None = None
        self._values: dict[str, float | str] = {}
        self._resolved = options
        self._results = dict.fromkeys(variables.RESULTS, 0.0)
        self._under_way = False
        self._last_time = -math.inf
        self._incarnation = engine.incarnation
        with ranks.together(), self._relayed_warnings():
            engine.require_servable()
            self.path = _path_for(engine, path)
            self._prefix = "" if engine.partition is None else f"partition {engine.partition}, "
            if options.element is None:
                self._resolved = self._options = replace(options, element=_main_element(engine, ranks, options))
            self._open(engine)
        _sessions.add(self)

    def declare_results(self, engine: Engine) -> None:
        for name in variables.publish(engine, self._results):
            self._warnings.give(
                f"This LAMMPS cannot set {name} during a run, in the style that the input gave it. "
                "Leave its definition out, and put 'python savib invoke' before its first use."
            )

    def take(self, engine: Engine) -> Frame | None:
        """One frame, returned on the root. None also if ``every_ps`` skips it."""
        with self._relayed_warnings():
            try:
                with self._ranks.together():
                    if not self._is_due(engine):
                        return None
                    frame = self._analyse(engine)
            except Exception as error:
                if not self._under_way:
                    raise
                frame = _failed_frame(engine, error)
            with self._ranks.together():
                if self._ranks.is_root:
                    frame = self._record(engine, frame)
                self._results |= self._ranks.broadcast(variables.results_of(frame) if self._ranks.is_root else {})
                self.declare_results(engine)
        self._under_way = True
        return frame if self._ranks.is_root else None

    def close(self) -> None:
        self.closed = True
        if self._recorder:
            with self._relayed_warnings():
                self._recorder.close()

    def _open(self, engine: Engine) -> None:
        # An input that loops over "clear" makes its Monitor anew, and means the file to go on.
        for earlier in list(_sessions):
            if self.path is not None and earlier.path == self.path and not earlier.closed:
                earlier.close()
                earlier.successor = self
        options = self._options
        self._new_to_the_file = self.path not in _written
        if not self._new_to_the_file and process.reads_input():
            options = replace(options, overwrite=False)
        if self._ranks.is_root:
            from ..recorder import Recorder  # only the root loads HDF5

            self._recorder = Recorder(self.path, options, _provenance(engine), resume=True)
            weakref.finalize(self, self._recorder.close)
        if self.path is not None:
            _written.add(self.path)

    def _is_due(self, engine: Engine) -> bool:
        engine.require_servable()
        self._resolve(engine)
        interval, elapsed = self._resolved.every_ps, engine.time - self._last_time
        if interval and engine.is_running and 0 <= elapsed < float(interval) * (1 - 1e-9):
            return False
        self._last_time = engine.time
        return True

    def _resolve(self, engine: Engine) -> None:
        values = {}
        for name in self._options.variables().values():
            if name in self._values and not engine.has_variable(name):  # "next" deletes a loop's variable at its end
                self._warnings.give(f"The variable {name} is gone, so its last value, {self._values[name]}, is used.")
                values[name] = self._values[name]
            else:
                values[name] = variables.read(engine, name)
        if values != self._values:
            self._resolved = self._options.resolved(values.__getitem__)
            self._values = values

    def _analyse(self, engine: Engine) -> Frame:
        if not self._under_way:
            check_dose_options(self._resolved)
            compile_once(self._ranks)
            self._analysis = Analysis(self._ranks)
        return self._analysis.frame(engine.atoms(), self._resolved)

    def _record(self, engine: Engine, frame: Frame) -> Frame:
        assert self._recorder is not None
        restarted, self._incarnation = engine.incarnation != self._incarnation, engine.incarnation
        record = partial(
            self._recorder.record, began=engine.run_began, restarted=restarted, keeps_time=engine.has_old_clock
        )
        try:
            frame = record(frame, self._resolved)
        except Exception as error:
            if not self._under_way:
                raise
            frame = _failed_frame(engine, error)
            with suppress(Exception):  # the user is warned below, and the MD matters more
                frame = record(frame, self._resolved)
        if not self._options.quiet:
            if self._recorder.frames_before and self._new_to_the_file and not self._under_way:
                process.say(f"{self._prefix}adding to {self.path}, from frame {frame.index}")
            process.say(self._prefix + frame_line(frame))
        self._report_trouble(frame, self._recorder.write_error)
        return frame

    def _report_trouble(self, frame: Frame, write_error: str | None) -> None:
        fatal = self._options.on_error == "stop" or not self._under_way
        if frame.status == "failed":
            message = f"The analysis of step {frame.step} failed: {frame.note.rstrip('.')}."
            if fatal:
                raise HostError(message)
            self._warnings.give(f"{message} The run goes on.", about=re.sub(r"[\d.]+", "", frame.note))
        elif frame.note and not frame.hot:
            self._warnings.give(f"Step {frame.step}: {frame.note}", about=re.sub(r"[\d.]+", "", frame.note))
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
    return Frame(step=engine.step, source_time=engine.time, status="failed", note=process.describe(error))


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


def _main_element(engine: Engine, ranks: Ranks, options: Options) -> str | None:
    """The element that most lattice atoms have the mass of."""
    elements = [element_of_mass(mass) for mass in engine.masses()]
    types = engine.atoms().types
    assert types is not None
    counts = np.zeros(engine.setting("ntypes") + 1, np.int64)
    for start in range(0, len(types), TYPES_AT_ONCE):
        counts += np.bincount(types[start : start + TYPES_AT_ONCE], minlength=len(counts))
    counts = ranks.sum(counts)
    totals: Counter[str | None] = Counter()
    for atom_type, element in enumerate(elements, 1):
        if options.lattice_types is None or atom_type in options.lattice_types:
            totals[element] += counts[atom_type]
    return totals.most_common(1)[0][0] if totals else None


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
