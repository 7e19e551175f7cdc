"""Does LAMMPS's ``python`` command and ``fix python/invoke``, for a LAMMPS without the PYTHON package."""

import traceback
from collections.abc import Callable
from typing import Any

from lmp_savib.errors import HostError, SavibError

from . import variables
from .callback import Callbacks
from .engine import Engine
from .script import Line

# For each letter of the keyword "format", how an input becomes an argument. The letter p stands for SELF.
CONVERSIONS: dict[str, Callable[[Any], Any]] = {"i": lambda value: int(float(value)), "f": float, "s": str}
NO_PYTHON_VARIABLES = (
    "Python-style variables need a LAMMPS with the PYTHON package. The results are in the savib_* variables."
)


class PythonCommands:
    """The Python commands of an input share the functions that it has defined, and the namespace that holds them."""

    def __init__(self, engine: Engine, read_file: Callable[[str], str], fail: Callable[[Exception], None]) -> None:
        """``read_file`` returns a file's text. ``fail`` ends the job, since LAMMPS would ignore an error in a fix."""
        self._engine = engine
        self._read_file = read_file
        self._fail = fail
        self.callbacks = Callbacks(engine)
        self._namespace: dict[str, Any] = {"__name__": "__main__"}
        self._inputs: dict[str, list[tuple[str, str]]] = {}  # each function's format letters and input words

    def python(self, words: list[str], line: Line) -> None:
        """Execute a ``python`` command, given the ``words`` that follow that name in a ``line`` of the input."""
        match words:
            case ["source", "here", code]:
                self._execute(code, line.file, line.number)
            case ["source", file] | [file, "source"]:
                self._execute(self._read_file(file), file)
            case [name, "invoke"] | [name, "invoke", "logreturn"]:  # no function here has a value to log
                if name not in self._inputs:
                    raise HostError(f"No python command has defined {name!r} yet.")
                _call(self._function(name), *(self._argument(*given) for given in self._inputs[name]))
            case [name, *keywords] if keywords:
                self._define(name, keywords, line)
            case _:
                raise HostError("The python command needs a function's name and its keywords.")

    def fix(self, words: list[str]) -> None:
        """Define a ``fix python/invoke``, given the ``words`` that follow "fix"."""
        match words:
            case [fix_id, _, _, every, "end_of_step" | "post_force" as when, name] if every.isdigit() and int(every):
                function = self._function(name)
            case _:
                raise HostError("Expected: fix ID GROUP python/invoke N end_of_step FUNCTION, with N above 0.")
        arguments = [self._engine.capsule()]
        if when == "post_force":
            arguments.append(0)  # the virial flag

        def invoke() -> None:
            try:
                _call(function, *arguments)
            except Exception as error:
                self._fail(error)

        self.callbacks.add(fix_id, int(every), invoke)

    def _define(self, name: str, keywords: list[str], line: Line) -> None:
        """Execute ``python NAME KEYWORDS``, which runs any code that it gives and notes the function's inputs."""
        inputs: list[str] = []
        letters = ""
        while keywords:
            match keywords:
                case ["input", count, *rest] if count.isdigit():
                    inputs, keywords = rest[: int(count)], rest[int(count) :]
                case ["format", letters, *keywords]:
                    pass
                case ["here", code, *keywords]:
                    self._execute(code, line.file, line.number)
                case ["file", file, *keywords]:
                    self._execute(self._read_file(file), file)
                case ["exists", *keywords]:
                    pass
                case ["return" | "length", *_]:
                    raise HostError(NO_PYTHON_VARIABLES)
                case _:
                    raise HostError(f"The python command cannot take {keywords[0]!r} here.")
        if len(letters) != len(inputs) or set(letters) - {*CONVERSIONS, "p"}:
            raise HostError(f"The format {letters!r} needs one of i, f, s and p for each of {len(inputs)} inputs.")
        self._function(name)  # which raises if there is none
        self._inputs[name] = list(zip(letters, inputs, strict=True))

    def _execute(self, code: str, file: str, first_line: int = 1) -> None:
        """Run some of the input's Python code, so that a traceback shows its true file and line numbers."""
        _call(lambda: exec(compile("\n" * (first_line - 1) + code, file, "exec"), self._namespace))

    def _function(self, name: str) -> Callable[..., Any]:
        """Return the input's function or Monitor of this name, or raise an error if there is none."""
        if not callable(self._namespace.get(name)):
            raise HostError(f"The input's Python code defines no function or Monitor called {name!r}.")
        return self._namespace[name]

    def _argument(self, letter: str, word: str) -> Any:
        """Return the argument that an input ``word`` gives, converted as its format ``letter`` says."""
        if letter == "p":
            return self._engine.capsule()
        value = variables.read(self._engine, word[2:]) if word.startswith("v_") else word
        return CONVERSIONS[letter](f"{value:.15g}" if isinstance(value, float) else value)


def _call(function: Callable[..., Any], *arguments: Any) -> None:
    """Run the user's code. Its traceback is shown without our part of the stack."""
    try:
        function(*arguments)
    except SavibError:
        raise
    except Exception as error:
        user_entries = [entry for entry in traceback.extract_tb(error.__traceback__) if entry.filename != __file__]
        report = "".join([*traceback.format_list(user_entries), *traceback.format_exception_only(error)])
        raise HostError(f"The input's Python code failed:\n{report.rstrip()}") from error
