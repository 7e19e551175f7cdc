"""What ``Monitor.attach`` adds to an instance of ``lammps.lammps``, once for all Monitors."""

import functools
from collections.abc import Callable
from typing import Any

from .callback import Callbacks
from .engine import Engine, instance_in

_ATTRIBUTE = "_savib_attachment"


class Attachment:
    def __init__(self, lmp: Any) -> None:
        self._engine = Engine.of(lmp)
        self._callbacks = Callbacks(self._engine)
        self._postponed: BaseException | None = None
        for name in ("command", "commands_list", "commands_string", "file"):
            setattr(lmp, name, self._wrapped(getattr(lmp, name), single=name == "command"))

    @classmethod
    def of(cls, driver: Any) -> "Attachment":
        lmp = instance_in(driver)
        if _ATTRIBUTE not in vars(lmp):
            setattr(lmp, _ATTRIBUTE, cls(lmp))
        return getattr(lmp, _ATTRIBUTE)

    def call_every(self, fix: str, every: int, function: Callable[[], object]) -> None:
        """No exception can pass through LAMMPS's own stack, so one ends the run and is raised when LAMMPS returns."""

        def guarded() -> None:
            try:
                function()
            except BaseException as error:
                self._postponed = error
                self._engine.call("force_timeout")

        self._callbacks.add(fix, every, guarded)

    def _wrapped(self, method: Callable[..., Any], single: bool) -> Callable[..., Any]:
        @functools.wraps(method)
        def wrapped(*arguments: Any, **keywords: Any) -> Any:
            command = "".join(str(arguments[0]).split()[:1]) if single and arguments else "run"
            with self._callbacks.around(command):
                result = method(*arguments, **keywords)
            error, self._postponed = self._postponed, None
            if error:
                self._engine.command("timer timeout off")
                raise error
            return result

        return wrapped
