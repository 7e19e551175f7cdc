"""Takes the frames of one Monitor: reads the atoms, analyses them, records the frame, and answers LAMMPS.

``Session.take`` is the list of the steps. All ranks must make the same collective calls in the same order, or the job
hangs. So a step either runs on all ranks or holds no collective call, and what only the root knows is broadcast before
anything branches on it. Whatever may fail on one rank alone runs inside ``ranks.together()``, which raises on all.

A failure at the first frame stops the job, since it is most likely a mistake in the input. A later one gives a failed
frame and a warning, and the MD goes on, unless the option ``on_error`` is "stop".
"""

import gc
import math
import weakref
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

from lmp_savib.analysis.pipeline import Analysis
from lmp_savib.core.box import Atoms
from lmp_savib.core.ranks import Ranks
from lmp_savib.frame import Frame
from lmp_savib.options import Options
from lmp_savib.tracking.dose import number

from . import callback, exit_warnings, per_atom, process, variables
from .dose_inputs import DoseInputs
from .energy import Energy
from .engine import Engine
from .keeping import AtomKeeper
from .readings import Readings, VariableError
from .recoils import Recoils, find_recoils, flag_fast_atom
from .recording import Recording, frame_of_failure, run_file_path
from .reporter import Reporter
from .user_warnings import warnings_for
from .warmup import compile_once

INTERVAL_ROUNDING = 1e-9  # the share of ``every_ps`` that may be missing, since LAMMPS's time is a rounded sum

_sessions: "weakref.WeakSet[Session]" = weakref.WeakSet()


def close_all() -> None:
    """Close every session of this process, so that their files are complete when the job ends."""
    for session in list(_sessions):
        session.close()


class Session:
    """A session is the state of a Monitor from the moment that it meets LAMMPS.

    Making one, ``declare_results`` and ``take`` are collective, and raise on all ranks or on none.
    """

    def __init__(
        self,
        engine: Engine,
        ranks: Ranks,
        path: str | None,
        options: Options,
        functions: Mapping[str, Callable[[], float]],
    ) -> None:
        """Check LAMMPS and open the run file. ``functions`` stand in for LAMMPS variables of the same names."""
        self.closed = False
        self.successor: Session | None = None  # the later session that has taken over this one's file
        self._ranks = ranks
        self._options = options  # as they were given, with "v_name" for each variable
        self._resolved = options  # those of the present frame, with the variables' values
        self._results = dict.fromkeys(variables.RESULTS, 0.0)  # the values of LAMMPS's savib_* variables
        self._is_first_frame = True
        self._must_start_over = False  # after a failure, which may have stopped the ranks at different places
        self._last_time = -math.inf  # ps, of the last frame
        self._recoils = Recoils()
        self._has_recoils_in_flight = False
        self._warnings = warnings_for(path, is_root=ranks.is_root)
        self._dose_inputs = DoseInputs(ranks, options)
        self._energy = Energy(ranks, self._warnings)
        self._keeper = AtomKeeper(ranks, options, self._warnings)
        with ranks.together(), self._warnings.relayed():
            engine.require_supported()
            self.path = run_file_path(engine, path)
            self._keeper.require_file(self.path, options)
            self._reporter = Reporter(self._warnings, options, self.path, engine.partition)
            self._readings = Readings(options, functions, self._warnings)
            self._recording = Recording(ranks, self.path)
            self._take_over_file()
            self._recording.open(engine, options)
        _sessions.add(self)

    def declare_results(self, engine: Engine) -> None:
        """Set LAMMPS's savib_* variables to the latest results, and define the fix for ``per_atom``. Collective."""
        if self._options.per_atom:
            per_atom.declare(engine, self._ranks)
        for name in variables.publish(engine, self._results):
            self._warnings.give(
                f"This LAMMPS cannot set {name} during a run, in the style that the input gave it. "
                "Leave its definition out, and put 'python savib invoke' before its first use."
            )

    def take(self, engine: Engine, values: dict[str, Any]) -> Frame | None:
        """Take one frame, for which ``values`` replace some options. Collective.

        The root gets the frame, and the other ranks None. All get None if ``every_ps`` skips this call.
        """
        with self._warnings.relayed():
            analysed = self._analyse_if_due(engine, values)
            if analysed is None:
                return None
            if analysed.status == "failed":
                gc.collect()  # the error and its traceback refer to each other, and hold all arrays of the frame
            if self.path and self._keeper.is_on(self._resolved):
                analysed = self._keep_atoms(engine, analysed, caller_has_decided="keep_atoms" in values)
            if self._ranks.size > 1:
                self._recording.compress_on_ranks(analysed, self._resolved)
            recorded = self._record_and_publish(engine, analysed)
            if self._options.per_atom:
                self._label_atoms(engine, analysed, recorded)
        self._is_first_frame = False
        return recorded if self._ranks.is_root else None

    def close(self) -> None:
        """Finish the run file. One rank may call this without the others."""
        self.closed = True
        if recorder := self._recording.recorder:
            with self._warnings.relayed():
                recorder.close()
            exit_warnings.set_loss(self.path, "")  # closing has already warned of any lost frames

    @property
    def _failure_is_fatal(self) -> bool:
        """Whether a failure at the present frame has to stop the job."""
        return self._options.on_error == "stop" or self._is_first_frame

    def _take_over_file(self) -> None:
        """Close any earlier session that writes to the same file, and become its successor.

        An input that loops over "clear" makes its Monitor anew in each round, and means the file to go on.
        """
        for earlier in list(_sessions):
            if self.path is not None and earlier.path == self.path and not earlier.closed:
                earlier.close()
                earlier.successor = self

    def _analyse_if_due(self, engine: Engine, values: dict[str, Any]) -> Frame | None:
        """Return the analysed frame, or a failed one if the analysis raises, or None if none is due. Collective."""
        try:
            with self._ranks.together():
                self._read_options(engine, values)
                if not self._is_due(engine):
                    return None
                self._last_time = self._time(engine)
                return self._analyse(engine)
        except Exception as error:
            if self._is_first_frame or isinstance(error, VariableError):
                raise
            self._must_start_over = True
            return frame_of_failure(engine, error)

    def _read_options(self, engine: Engine, values: dict[str, Any]) -> None:
        """Resolve this frame's options, from LAMMPS's variables and the caller's ``values``. Collective."""
        engine.require_supported()
        self._readings.update(engine)
        self._resolved = replace(self._readings.resolved, **values) if values else self._readings.resolved
        self._keeper.require_file(self.path, self._resolved)

    def _is_due(self, engine: Engine) -> bool:
        """Return whether to take a frame now. Only a call in a run that comes sooner than ``every_ps`` takes none."""
        interval = self._resolved.every_ps
        elapsed = self._time(engine) - self._last_time
        return not (interval and engine.is_running and 0 <= elapsed < float(interval) * (1 - INTERVAL_ROUNDING))

    def _time(self, engine: Engine) -> float:
        """Return the present time in ps: the option ``time`` if it is given, or else LAMMPS's own."""
        return engine.time if isinstance(self._resolved.time, str | None) else self._resolved.time

    def _analyse(self, engine: Engine) -> Frame:
        """Analyse LAMMPS's present atoms. Only the root's frame has contents. Collective."""
        atoms = replace(engine.atoms(), velocities=None) if callback.has_stale_velocities() else engine.atoms()
        self._complete_options(engine, atoms)
        pka_energy = number(self._resolved.pka_energy)
        self._recoils = find_recoils(atoms, self._ranks)
        self._has_recoils_in_flight = False  # in case the analysis fails
        self._prepare_analysis()
        frame = self._analysis.frame(atoms, self._resolved)
        self._has_recoils_in_flight = self._recoils.are_in_flight(self._analysis.location, in_run=engine.is_running)
        return flag_fast_atom(frame, self._recoils, pka_energy)

    def _complete_options(self, engine: Engine, atoms: Atoms) -> None:
        """Add the element to this frame's options, check those of the dose, and put the energy in eV. Collective."""
        self._resolved = self._dose_inputs.with_element(atoms, self._resolved)
        self._dose_inputs.check_once(engine, atoms, self._resolved, is_first_frame=self._is_first_frame)
        if self._resolved.potential_energy is not None:
            given = number(self._resolved.potential_energy)
            energy = self._energy.of_box(given, engine, is_variable=self._readings.has_energy_variable)
            self._resolved = replace(self._resolved, potential_energy=energy)

    def _prepare_analysis(self) -> None:
        """Compile and set up the analysis at the first frame, and reset it after a failure. Collective."""
        if self._is_first_frame:
            compile_once(self._ranks)
            self._analysis = Analysis(self._ranks, partial(compile_once, self._ranks))
        if self._must_start_over:
            self._must_start_over = False
            self._analysis.start_over()

    def _keep_atoms(self, engine: Engine, frame: Frame, *, caller_has_decided: bool) -> Frame:
        """Return the frame with all its atoms if they are to be kept, and otherwise unchanged. Collective.

        A variable for ``keep_atoms`` may depend on this frame's counts, so LAMMPS gets them before it is read again.

        That variable is not read if ``caller_has_decided``, which means that a driver's call has given ``keep_atoms``
        as True or False.
        """
        ranks, options = self._ranks, self._resolved
        if self._readings.has_keep_atoms_variable and not caller_has_decided:
            with ranks.together():
                counts = ranks.broadcast(variables.counts_of(frame) if ranks.is_root else {})
                variables.publish(engine, self._results | counts)
                options = replace(options, keep_atoms=self._readings.read_keep_atoms(engine))
        return self._keeper.with_atoms_if_due(engine, frame, options, self._recording.recorder)

    def _record_and_publish(self, engine: Engine, frame: Frame) -> Frame:
        """Record the frame on the root, and give its results to LAMMPS on every rank. Collective."""
        ranks = self._ranks
        with ranks.together():
            if ranks.is_root:
                frame = self._record(engine, frame)
            self._results |= ranks.broadcast(variables.results_of(frame) if ranks.is_root else {})
            self.declare_results(engine)
        return frame

    def _record(self, engine: Engine, frame: Frame) -> Frame:
        """Store the frame and tell the user of it. Return it with its index, dose and loop ids. Only the root calls."""
        recorder = self._recording.recorder
        assert recorder is not None
        frame = self._recording.add(
            engine,
            frame,
            self._resolved,
            time=self._time(engine),
            has_recoil=self._recoils.highest > 0,
            has_recoils_in_flight=self._has_recoils_in_flight,
            is_first_frame=self._is_first_frame,
        )
        continues_file = self._is_first_frame and self._recording.continues_earlier_job
        self._reporter.announce(frame, self._resolved, recorder, continues_file=continues_file)
        self._reporter.advise(frame, self._resolved, recorder, in_run=engine.is_running)
        self._reporter.report_failures(frame, recorder.write_error, is_fatal=self._failure_is_fatal)
        exit_warnings.set_loss(self.path, recorder.loss)
        return frame

    def _label_atoms(self, engine: Engine, analysed: Frame, recorded: Frame) -> None:
        """Give LAMMPS the results for each atom. If that fails, warn, or raise if failures are fatal. Collective."""
        try:
            with self._ranks.together():
                per_atom.clear(engine)  # so that no earlier frame's results stay if this one has none
                if self._ranks.broadcast(recorded.status != "failed"):
                    per_atom.give_per_atom_results(
                        engine, self._analysis, analysed, recorded, self._resolved, self._ranks
                    )
        except Exception as error:
            if self._failure_is_fatal:
                raise
            message = f"Step {engine.step} has no results for each atom: {process.describe(error)}"
            self._warnings.give(message, about="per_atom")
