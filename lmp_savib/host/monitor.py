"""The callable that LAMMPS is given."""

import itertools
import numbers
import os
import re
import traceback
from collections.abc import Callable
from dataclasses import fields
from typing import Any

from lmp_savib.core.ranks import Ranks
from lmp_savib.errors import HostError, OptionError, SavibError
from lmp_savib.frame import Frame
from lmp_savib.options import Options

from . import callers, process, silence
from .attachment import Attachment
from .engine import Engine, is_capsule
from .session import Session, close_all
from .world import end_job, end_unreachable_job, ranks_of

_fix_numbers = itertools.count(1)
_NUMBERS = [option.name for option in fields(Options) if option.metadata["kind"].variable]
_FOR_ONE_FRAME = [*_NUMBERS, "values"]


class Monitor:
    """Finds the dislocation loops in a running LAMMPS job and streams them to an HDF5 file.

    ``path`` is the run file, which is continued if it exists; ``"v_name"`` takes it from a LAMMPS string variable,
    and None keeps no file. ``options`` are those of :class:`Options`, and any number among them may be a function
    without arguments, which is called at each frame. Make it and call it on every rank.
    """

    def __init__(self, path: str | os.PathLike[str] | None, **options: Any) -> None:
        self._ranks: Ranks | None = None
        self._session: Session | None = None
        self._closed = False
        self._fix = f"savib_monitor_{next(_fix_numbers)}"
        self._postponed: OptionError | None = None
        self._name = "a Monitor" if path is None else str(path)
        self._functions: dict[str, Callable[[], float]] = {
            f"python_{name}": options[name] for name in _NUMBERS if callable(options.get(name))
        }
        options |= {name.removeprefix("python_"): f"v_{name}" for name in self._functions}
        if isinstance(own := options.get("values"), dict):
            functions = {name: f"python_value_{place}" for place, name in enumerate(own) if callable(own[name])}
            self._functions |= {variable: own[name] for name, variable in functions.items()}
            options["values"] = own | {name: f"v_{variable}" for name, variable in functions.items()}
        try:
            if not (path is None or isinstance(path, str | os.PathLike)) or path == "":
                raise OptionError(f"The path is {path!r}; give the name of the run file, such as 'run.h5'.")
            self._path = None if path is None else os.fspath(path)
            if re.search(r"\$[{(]", self._path or ""):  # all trials would go to the one file of that very name
                raise OptionError(
                    f"The path is {self._path!r}, but LAMMPS replaces no variable inside quotes. "
                    f"Put 'variable output string {self._path}' in the input, and give the path as \"v_output\"."
                )
            self._options = Options.from_keywords(options)
        except OptionError as error:
            if not process.reads_input():
                raise
            self._postponed = error  # raised here, it would print a traceback from every rank
        if process.reads_input():
            process.end_on_interrupt()
        if self._postponed or path is not None or process.reads_input():
            silence.expect_frame(self._name)

    def __call__(self, lmp: Any, _virial_flag: int = 0, **values: Any) -> Frame | None:
        """Take a frame. ``lmp`` is LAMMPS's SELF or a driver's LAMMPS; for the latter, the root gets the frame.

        ``values`` replace options for this frame, as in ``monitor(lmp, dose=0.1, step=500, time=1.0)``.
        """
        if wrong := values.keys() - _FOR_ONE_FRAME:
            raise OptionError(f"A call cannot take {min(wrong)!r}. It takes the options {', '.join(_FOR_ONE_FRAME)}.")
        for value in (*values.values(), *dict(values.get("values", ())).values()):
            if callable(value) or str(value).startswith("v_"):
                raise OptionError(f"A call takes plain numbers. Give {value!r} to the Monitor when it is made.")
        if not is_capsule(lmp):
            if self._closed:
                raise HostError("This Monitor is closed; make a new one to go on in its file.")
            return self._take(Engine.of(lmp), values)
        try:
            engine = Engine.of(lmp)
        except HostError as error:
            end_unreachable_job(str(error))
        try:
            self._take(engine, values)
        except Exception as error:  # LAMMPS would ignore it, or hang
            close_all()
            message = str(error) if isinstance(error, SavibError) else "".join(traceback.format_exception(error))
            end_job(engine, self._ranks and self._ranks.comm, message)
        return None  # LAMMPS never frees what a fix's function returns

    def attach(self, lmp: Any, every: int) -> "Monitor":
        """Take a frame on each step of ``lmp``'s runs that ``every`` divides, until ``close`` or LAMMPS's ``clear``.

        An error that has to stop the job ends the run at once, and is raised by the call that started the run.
        """
        if isinstance(every, bool) or not isinstance(every, numbers.Integral) or not 0 < every < 2**31:
            raise OptionError(f"every is {every!r}; give a whole number of steps above 0.")
        if is_capsule(lmp):
            raise HostError("attach is for Python programs that drive LAMMPS. In an input, use fix python/invoke.")
        engine = Engine.of(lmp)
        try:
            self._started(engine).declare_results(engine)
        except SavibError:
            silence.got_frame(self._name)  # the error says enough
            raise
        Attachment.of(lmp).call_every(self._fix, int(every), lambda: self._take(engine, {}))
        return self

    def close(self) -> None:
        """Finish the file. A fix that still calls this Monitor does nothing from now on."""
        self._closed = True
        if self._session:
            self._session.close()

    def __enter__(self) -> "Monitor":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _started(self, engine: Engine) -> Session:
        self._ranks = self._ranks or ranks_of(engine)
        if self._postponed:
            raise self._postponed
        self._session = self._session or Session(engine, self._ranks, self._path, self._options, self._functions)
        return self._session

    def _take(self, engine: Engine, values: dict[str, Any]) -> Frame | None:
        if engine.is_running and callers.is_trial_move():  # which a fix with post_force is shown too
            return None
        silence.got_frame(self._name)
        while self._session and self._session.successor:  # an older fix still holds the Monitor that was replaced
            self._session = self._session.successor
        if self._closed or (self._session and self._session.closed):
            return None
        return self._started(engine).take(engine, values)
