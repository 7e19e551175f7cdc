"""Lets a driver's LAMMPS call Python functions during its runs, for ``Monitor.attach``."""

import functools
from collections.abc import Callable
from typing import Any

from .bindings import instance_in
from .callback import Callbacks
from .engine import Engine

_ATTRIBUTE = "_savib_attachment"  # under which an instance of LAMMPS holds its Attachment


class Attachment:
    """An attachment holds our fixes in one ``lammps.lammps``, and wraps the methods that run its commands.

    All Monitors of that instance share it.
    """

    def __init__(self, lmp: Any) -> None:
        self._engine = Engine.of(lmp)
        self._callbacks = Callbacks(self._engine)
        self._postponed: BaseException | None = None  # that a fix's function has raised in the present command
        for name in ("command", "commands_list", "commands_string", "file"):
            setattr(lmp, name, self._wrapped(getattr(lmp, name), is_single_command=name == "command"))

    @classmethod
    def of(cls, driver: Any) -> "Attachment":
        """Return the attachment of a driver's LAMMPS, and make it if there is none yet."""
        lmp = instance_in(driver)
        if _ATTRIBUTE not in vars(lmp):
            setattr(lmp, _ATTRIBUTE, cls(lmp))
        return getattr(lmp, _ATTRIBUTE)

    def call_every(self, fix: str, every: int, function: Callable[[], object]) -> None:
        """Define a fix that calls ``function`` on each step that ``every`` divides.

        No exception can pass through LAMMPS's own stack, so one ends the run and is raised when LAMMPS returns.
        """

        def guarded() -> None:
            try:
                function()
            except BaseException as error:
                self._postponed = error
                self._engine.call("force_timeout")

        self._callbacks.add(fix, every, guarded)

    def _wrapped(self, method: Callable[..., Any], is_single_command: bool) -> Callable[..., Any]:
        """Return a method of LAMMPS that also prepares our fixes, and afterwards raises any postponed exception.

        ``is_single_command`` says that the method's first argument is the text of one LAMMPS command.
        """

        @functools.wraps(method)
        def wrapped(*arguments: Any, **keywords: Any) -> Any:
            # A list or file of commands may hold a run, so it is treated as one.
            command = "".join(str(arguments[0]).split()[:1]) if is_single_command and arguments else "run"
            with self._callbacks.around(command):
                result = method(*arguments, **keywords)
            error, self._postponed = self._postponed, None
            if error:
                self._engine.command("timer timeout off")
                raise error
            return result

        return wrapped
