"""Defines ``Monitor``, the public object that LAMMPS calls for each frame.

A Monitor checks its arguments, and decides how an error reaches the user. The work on a frame is in ``session.py``.
"""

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

from . import callers, exit_warnings, process
from .attachment import Attachment
from .bindings import is_capsule
from .callback import LARGEST_INTERVAL
from .engine import Engine
from .session import Session, close_all
from .world import end_job, end_unreachable_job, ranks_of

_fix_numbers = itertools.count(1)
# The options that may be a variable or a function
_NUMBERS = [option.name for option in fields(Options) if option.metadata["kind"].variable]
_FOR_ONE_FRAME = [*_NUMBERS, "values"]  # the options that a single call may replace


class Monitor:
    """A Monitor finds the radiation damage in a running LAMMPS job, and streams it to an HDF5 file.

    Make it and call it on every rank. A LAMMPS input hands it to ``fix python/invoke`` (see docs/lammps.md). A Python
    program that drives LAMMPS calls it or attaches it, and may use it in a ``with`` block to close it::

        with Monitor("run.h5").attach(lmp, every=1000):
            lmp.command("run 10000")

    Args:
        path: The run file, which is continued if it exists. ``"v_name"`` takes it from a LAMMPS string variable, and
            None keeps no file.
        **options: Those of :class:`Options`. Any number among them may be ``"v_name"`` or a function without arguments,
            which is read or called at each frame.

    Raises:
        SavibError: The path or an option is wrong. In an input, the job ends with that message at the first frame.
    """

    def __init__(self, path: str | os.PathLike[str] | None, **options: Any) -> None:
        self._ranks: Ranks | None = None
        self._session: Session | None = None
        self._closed = False
        self._fix = f"savib_monitor_{next(_fix_numbers)}"
        self._postponed: OptionError | None = None  # raised at the first frame
        self._name = "a Monitor" if path is None else str(path)  # for messages
        options, self._functions = _functions_as_variables(options)
        try:
            self._path = _checked_path(path)
            self._options = Options.from_keywords(options)
        except OptionError as error:
            if not process.reads_input():
                raise
            self._postponed = error  # raised here, it would print a traceback from every rank
        if process.reads_input():
            process.end_on_interrupt()
        if self._postponed or path is not None or process.reads_input():
            exit_warnings.expect_frame(self._name)

    def __call__(self, lmp: Any, _virial_flag: int = 0, **values: Any) -> Frame | None:
        """Take a frame: analyse LAMMPS's atoms, store the result, and set the variables ``savib_*``. Collective.

        In an input, an error that has to stop the job ends the process, since LAMMPS cannot catch an exception.

        Args:
            lmp: An input's SELF, or a driver's ``lammps.lammps``, PyLammps or LAMMPSlib.
            _virial_flag: Not used. ``fix python/invoke`` passes it with ``post_force``.
            **values: Plain numbers that replace options for this frame, as in ``monitor(lmp, dose=0.1, step=500)``.

        Returns:
            The frame, on a driver's rank 0. It is None on the other ranks, in an input, and if no frame was due.

        Raises:
            SavibError: A value is wrong, the Monitor is closed, or this LAMMPS is not supported. It is also raised if
                the first frame fails, or with ``on_error="stop"`` if any does.
        """
        _check_call_values(values)
        if not is_capsule(lmp):
            if self._closed:
                raise HostError("This Monitor is closed; make a new one to go on in its file.")
            return self._take(Engine.of(lmp), values)
        self._take_for_input(lmp, values)
        return None  # LAMMPS never frees what a fix's function returns

    def attach(self, lmp: Any, every: int) -> "Monitor":
        """Take frames during a driver's runs from now on, until ``close`` or LAMMPS's ``clear``. Collective.

        An error that has to stop the job ends the run at once, and is raised by the call that started the run.

        Args:
            lmp: A ``lammps.lammps``, PyLammps or LAMMPSlib that has a box.
            every: A frame is taken on each step that this divides.

        Returns:
            This Monitor, for use in a ``with`` statement.

        Raises:
            SavibError: ``every`` is no whole number above 0, ``lmp`` is an input's SELF or is not supported, or the run
                file cannot be opened.
        """
        if isinstance(every, bool) or not isinstance(every, numbers.Integral) or not 0 < every <= LARGEST_INTERVAL:
            raise OptionError(f"every is {every!r}; give a whole number of steps above 0.")
        if is_capsule(lmp):
            raise HostError("attach is for Python programs that drive LAMMPS. In an input, use fix python/invoke.")
        engine = Engine.of(lmp)
        try:
            self._session_for(engine).declare_results(engine)
        except SavibError:
            exit_warnings.got_frame(self._name)  # so that no warning follows the error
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

    def _session_for(self, engine: Engine) -> Session:
        """Return the session, and start it at the first call. Any postponed error is raised here. Collective."""
        self._ranks = self._ranks or ranks_of(engine)
        if self._postponed:
            raise self._postponed
        self._session = self._session or Session(engine, self._ranks, self._path, self._options, self._functions)
        return self._session

    def _take_for_input(self, lmp: Any, values: dict[str, Any]) -> None:
        """Take a frame for an input's SELF. On an error, close all files and end the job. Collective."""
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

    def _take(self, engine: Engine, values: dict[str, Any]) -> Frame | None:
        """Take a frame and return it on the root, unless this is a trial move or the Monitor is closed. Collective."""
        if engine.is_running and callers.is_trial_move():  # a post_force fix is called for those too
            return None
        exit_warnings.got_frame(self._name)
        while self._session and self._session.successor:  # an older fix still holds the Monitor that was replaced
            self._session = self._session.successor
        if self._closed or (self._session and self._session.closed):
            return None
        return self._session_for(engine).take(engine, values)


def _functions_as_variables(options: dict[str, Any]) -> tuple[dict[str, Any], dict[str, Callable[[], float]]]:
    """Return the options with a made-up "v_name" in place of each Python function, and the functions by those names.

    ``Options`` then needs to know only variables, and ``Readings`` calls the function where it would ask LAMMPS.
    """
    options, functions = dict(options), {}
    for name in _NUMBERS:
        if callable(options.get(name)):
            functions[f"python_{name}"] = options[name]
            options[name] = f"v_python_{name}"
    if isinstance(own_values := options.get("values"), dict):
        options["values"] = dict(own_values)
        for place, (name, value) in enumerate(own_values.items()):
            if callable(value):
                functions[f"python_value_{place}"] = value
                options["values"][name] = f"v_python_value_{place}"
    return options, functions


def _checked_path(path: str | os.PathLike[str] | None) -> str | None:
    """Return the path of the run file as text, or raise an error if it cannot be what the user meant."""
    if path is None:
        return None
    if not isinstance(path, str | os.PathLike) or path == "":
        raise OptionError(f"The path is {path!r}; give the name of the run file, such as 'run.h5'.")
    text = os.fspath(path)
    if re.search(r"\$[{(]", text):  # all trials would go to the one file of that very name
        raise OptionError(
            f"The path is {text!r}, but LAMMPS replaces no variable inside quotes. "
            f"Put 'variable output string {text}' in the input, and give the path as \"v_output\"."
        )
    return text


def _check_call_values(values: dict[str, Any]) -> None:
    """Raise an error unless the keywords of a call are options that one frame may replace, with plain numbers."""
    if wrong := values.keys() - _FOR_ONE_FRAME:
        raise OptionError(f"A call cannot take {min(wrong)!r}. It takes the options {', '.join(_FOR_ONE_FRAME)}.")
    own_values = dict(values.get("values", ()))
    for value in (*values.values(), *own_values.values()):
        if callable(value) or str(value).startswith("v_"):
            raise OptionError(f"A call takes plain numbers. Give {value!r} to the Monitor when it is made.")
