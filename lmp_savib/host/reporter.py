"""Tells the user of each recorded frame: its line on the screen, advice, and any failure. Only the root does so."""

import re
from pathlib import Path
from typing import TYPE_CHECKING

from lmp_savib.errors import HostError, StoreError
from lmp_savib.frame import Frame
from lmp_savib.frame.counting import counting_note
from lmp_savib.frame.flags import REMARKS, cause_of, sentence_of, unflagged
from lmp_savib.options import Options

from . import process
from .cascade_advice import CascadeAdvice
from .screen import frame_line
from .start_advice import StartAdvice
from .user_warnings import Warnings

if TYPE_CHECKING:
    from lmp_savib.io.run_file.recorder import Recorder


class Reporter:
    """A reporter prints what one session has to say. Its methods take a frame's options, with the variables read."""

    def __init__(self, warnings: Warnings, given: Options, path: Path | None, partition: int | None) -> None:
        self._warnings = warnings
        self._is_quiet = given.quiet
        self._path = path
        self._prefix = "" if partition is None else f"partition {partition}, "
        self._start_advice = StartAdvice(warnings, given)
        self._cascade_advice = CascadeAdvice(warnings)

    def announce(self, frame: Frame, options: Options, recorder: "Recorder", *, continues_file: bool) -> None:
        """Print the frame's line. ``continues_file`` says that it is the first to follow an earlier job's frames."""
        if not self._is_quiet:
            if continues_file:
                process.say(f"{self._prefix}adding to {self._path}, from frame {frame.index}")
            is_open = recorder.timeline.dose_is_open
            process.say(self._prefix + frame_line(frame, named_trial=options.trial is not None, dose_is_open=is_open))
        if continues_file and (note := counting_note(recorder.counting_changes())):
            self._warnings.note(f"{self._path} was begun by an earlier release. {note}")

    def advise(self, frame: Frame, options: Options, recorder: "Recorder", *, in_run: bool) -> None:
        """Give any advice on the frame's flags, on the starting state and on the cascades, each piece only once.

        ``in_run`` says that the fix has taken this frame during a run.
        """
        self._explain_flags(frame)
        self._start_advice.after(frame, options, recorder.timeline, recorder.frames_before)
        self._cascade_advice.after(frame, in_run=in_run)

    def report_failures(self, frame: Frame, write_error: str | None, *, is_fatal: bool) -> None:
        """Warn of a failed frame or a failed write, or raise if ``is_fatal``. Also pass on a settled frame's note."""
        if frame.status == "failed":
            message = f"The analysis of step {frame.step} failed: {frame.note.rstrip('.')}."
            if is_fatal:
                raise HostError(message)
            self._warnings.give(f"{message} The run goes on.", about=cause_of(frame.note))
        elif not frame.hot:
            self._pass_on_note(frame)
        if write_error:
            if is_fatal:
                raise StoreError(write_error)
            self._warnings.give(f"{write_error} The run goes on.", about="writing")
        elif self._warnings.forget("writing"):
            process.say(f"writing to {self._path} has resumed")

    def _explain_flags(self, frame: Frame) -> None:
        """Say what has been decided for the user, or looks like a mistake in the input, and how to change it."""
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

    def _pass_on_note(self, frame: Frame) -> None:
        """Warn of what else the frame's note holds. Notes that differ only in their numbers give one warning."""
        if note := unflagged(frame, *REMARKS, "fast_atom").note:
            if "damage_vanished" in frame.flags:
                note += " For a fresh crystal give a new trial, and for a job that starts over resume_frames=0."
            self._warnings.give(f"Step {frame.step}: {note}", about=re.sub(r"[\d.]+", "", note))
