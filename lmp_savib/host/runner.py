"""Runs an input on a LAMMPS library, and does for it what the PYTHON package would.

LAMMPS gets the commands one by one, and evaluates every variable and condition. Only the position in the input is
kept here, because LAMMPS cannot hand control back in the middle of a file.
"""

import sys
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import NoReturn

from lmp_savib.errors import HostError

from . import callback, exit_warnings, process, script, variables
from .engine import Engine
from .python_commands import NO_PYTHON_VARIABLES, PythonCommands
from .script import Line
from .session import close_all
from .world import end_job, ranks_of

STANDARD_INPUT = "standard input"
SCRATCH = "savib_scratch"  # the variable through which LAMMPS answers our questions


@dataclass
class Cursor:
    """A cursor is the place that has been reached in one file of the input."""

    lines: list[Line]
    position: int = 0  # the index of the next line
    label: str | None = None  # that a jump is looking for; lines are skipped until it is found


class Quit(Exception):
    """This is raised by the command ``quit``, to leave all included files at once with an exit status."""

    def __init__(self, status: int) -> None:
        self.status = status


class Runner:
    """A runner reads an input on every rank. It passes each command to LAMMPS, or to a handler of its own.

    The handlers take the words that follow the command's name.
    """

    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self._ranks = ranks_of(engine)
        # Failing ranks meet on a communicator of their own, since the others may be waiting in a collective call.
        self._failure_comm = self._ranks.comm and self._ranks.comm.Dup()
        self._python = PythonCommands(engine, self._read_file, self._fail)
        self._cursor = Cursor([])
        self._line: Line | None = None  # that is being executed
        self._skip_jump = False  # whether "next" has exhausted a variable, which ends its loop
        self._handlers: dict[str, Callable[[list[str]], None]] = {
            "fix": self._python.fix,
            "if": self._if,
            "include": self._include,
            "jump": self._jump,
            "next": self._next,
            "partition": self._partition,
            "python": self._python_command,
            "quit": self._quit,
            "run": self._run_in_pieces,
            "variable": self._python_variable,
        }

    def run(self, file: str | None) -> int:
        """Run a file, or standard input, and return the exit status. An error ends the job."""
        status = 0
        try:
            self._include([file or STANDARD_INPUT])
        except Quit as quit:
            status = quit.status
        except Exception as error:
            self._fail(error)
        close_all()
        exit_warnings.warn_of_idle_monitors()
        return status

    def _fail(self, error: Exception) -> NoReturn:
        """Close all run files, and end the job with the error's message and its place in the input."""
        close_all()
        message = process.describe(error)
        end_job(self._engine, self._failure_comm, f"{self._line.place}: {message}" if self._line else message)

    def _execute(self, text: str) -> None:
        """Execute one command: here if it needs the runner, and otherwise in LAMMPS."""
        if not self._may_need_runner(text):
            self._pass_on(text)
            return
        text = script.expand(text, self._value_of)
        if self._may_need_runner(text):
            self._engine.command("# " + text.strip().partition("\n")[0].replace('"""', ""))  # for the log
            command, *arguments = script.words(text)
            self._handlers[command](arguments)
        else:
            self._pass_on(text)

    def _pass_on(self, text: str) -> None:
        """Let LAMMPS execute a command, with our fixes prepared for it."""
        command = "".join(script.words(text)[:1])
        with self._python.callbacks.around(command):
            self._engine.command(text)

    def _may_need_runner(self, text: str) -> bool:
        """Return whether a command needs Python or moves through the input, or might once it is expanded."""
        words = script.words(text)
        match words:
            case ["include" | "jump" | "next" | "python" | "quit", *_]:
                return True
            case ["fix", _, _, "python/invoke" | "python", *_] | ["variable", _, "python", *_]:
                return True
            case ["fix", *_]:
                return "$" in "".join(words[:4])
            case ["if", _, *rest]:
                return any(self._may_need_runner(word) or word.lstrip().startswith(callback.COMMANDS) for word in rest)
            case ["partition", _, _, *rest]:
                return self._may_need_runner(" ".join(map(script.quoted, rest)))
            case ["run", *rest] if "every" in rest:
                return any(self._may_need_runner(word) for word in rest[rest.index("every") + 2 :])
        return text.lstrip().startswith("$")

    def _value_of(self, reference: str) -> str:
        """Return the text that LAMMPS puts in place of a reference such as ``${name}``."""
        if self._engine.offers("expand"):
            return self._engine.expand(reference)
        return self._ask(f'variable {SCRATCH} string "{reference}"')

    def _ask(self, command: str) -> str:
        """Execute a command, and return what it has put into the scratch variable, or "" if nothing."""
        self._engine.command(command)
        if not self._engine.has_variable(SCRATCH):
            return ""
        answer = str(variables.read(self._engine, SCRATCH))
        self._engine.command(f"variable {SCRATCH} delete")
        return answer

    def _read_file(self, file: str) -> str:
        """Return the text of a file or of standard input, which only the root reads. Collective."""
        with self._ranks.together():
            source = b""
            try:
                if self._ranks.is_root:
                    source = sys.stdin.buffer.read() if file == STANDARD_INPUT else Path(file).read_bytes()
            except OSError as error:
                raise HostError(f"Cannot read {file}: {error.strerror}.") from None
            return self._ranks.broadcast(source).decode("utf-8-sig", "surrogateescape")

    def _lines_of(self, file: str) -> list[Line]:
        """Return the commands in a file. Collective."""
        return list(script.lines(file, self._read_file(file)))

    def _include(self, arguments: list[str]) -> None:
        """Do ``include FILE``: execute the file's commands, and then go back to the present place."""
        if len(arguments) != 1:
            raise HostError("Expected: include FILE")
        outer = self._cursor, self._line
        self._cursor = cursor = Cursor(self._lines_of(arguments[0]))
        while cursor.position < len(cursor.lines):
            line = cursor.lines[cursor.position]
            cursor.position += 1
            if cursor.label is None:
                self._line = line
                self._execute(line.text)
            elif script.words(line.text) == ["label", cursor.label]:
                cursor.label = None
        if cursor.label is not None:
            raise HostError(f"There is no label {cursor.label!r} to jump to.")
        self._cursor, self._line = outer

    def _jump(self, arguments: list[str]) -> None:
        """Do ``jump FILE LABEL``, unless ``next`` has just ended the loop."""
        if len(arguments) not in (1, 2):
            raise HostError("Expected: jump FILE, or jump FILE LABEL")
        if self._skip_jump:
            self._skip_jump = False
            return
        if arguments[0] != "SELF":
            self._cursor.lines = self._lines_of(arguments[0])
        self._cursor.position = 0
        self._cursor.label = arguments[1] if len(arguments) == 2 else None

    def _next(self, names: list[str]) -> None:
        """Do ``next``, and skip the coming jump if a variable has run out of values."""
        self._engine.command(" ".join(["next", *names]))
        self._skip_jump |= not all(map(self._engine.has_variable, names))  # LAMMPS deletes an exhausted variable

    def _if(self, arguments: list[str]) -> None:
        """Do ``if``. LAMMPS picks the branch, in a copy of the command whose branches only give their number."""
        if arguments[1] != "then":
            raise HostError('Expected: if "CONDITION" then "COMMAND" ...')
        question = ["if", script.quoted(arguments[0])]
        branches: list[list[str]] = []
        remaining = iter(arguments[1:])
        for word in remaining:
            if word in ("then", "elif", "else"):
                condition = [script.quoted(next(remaining, ""))] if word == "elif" else []
                question += [word, *condition, f'"variable {SCRATCH} string {len(branches)}"']
                branches.append([])
            else:
                branches[-1].append(word)
        if chosen := self._ask(" ".join(question)):
            self._execute_all(branches[int(chosen)])

    def _execute_all(self, commands: list[str]) -> None:
        """Execute in turn the commands that an ``if`` or a ``run ... every`` holds."""
        for command in commands:
            if self._cursor.label is None:  # a jump to a label skips the rest
                self._execute(command)

    def _partition(self, arguments: list[str]) -> None:
        """Do ``partition yes|no N COMMAND``. LAMMPS decides whether this partition is meant."""
        if self._ask(f"partition {arguments[0]} {arguments[1]} variable {SCRATCH} string 1"):
            self._execute(" ".join(map(script.quoted, arguments[2:])))

    def _run_in_pieces(self, arguments: list[str]) -> None:
        """Do ``run N ... every M COMMANDS`` as short runs with the commands between them, as LAMMPS itself would."""
        split = arguments.index("every")
        steps, *keywords = arguments[:split]
        interval, *commands = arguments[split + 1 :]
        if not (steps.isdigit() and interval.isdigit() and int(interval)):
            raise HostError("Expected: run N every M COMMAND ..., with whole numbers N and M, and M above 0.")
        last = int(steps) + (0 if "upto" in keywords else self._engine.step)
        keywords = [word for word in keywords if word != "upto"]
        set_up = ["pre", "yes"]
        while True:
            stop = min(self._engine.step + int(interval), last)
            summary = ["post", "yes"] if stop == last else []
            self._pass_on(" ".join(["run", str(stop - self._engine.step), *keywords, *set_up, *summary]))
            halted = self._engine.step < stop
            set_up = []  # later pieces follow the user's own keyword pre
            self._execute_all(commands)
            if halted or stop == last:
                return

    def _python_command(self, arguments: list[str]) -> None:
        """Do ``python``, which defines or calls a function of the input's own code."""
        assert self._line is not None
        self._python.python(arguments, self._line)

    def _python_variable(self, _arguments: list[str]) -> None:
        """Refuse ``variable NAME python``, which only LAMMPS itself could evaluate."""
        raise HostError(NO_PYTHON_VARIABLES)

    def _quit(self, arguments: list[str]) -> None:
        """Do ``quit``, with an optional exit status."""
        if arguments[1:] or not all(word.lstrip("-").isdigit() for word in arguments):
            raise HostError("Expected: quit, or quit STATUS")
        raise Quit(int(arguments[0]) if arguments else 0)
