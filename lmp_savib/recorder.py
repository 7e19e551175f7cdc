"""Gives each frame its place in the run (index, time, dose, loop ids) and stores it."""

import time
from dataclasses import replace
from pathlib import Path

from .frame import Frame
from .history.dose import Dose, check_dose_options
from .options import Options
from .store.outbox import Outbox
from .store.writer import describe_job


class Recorder:
    def __init__(self, path: str | Path | None, options: Options, provenance: dict[str, str], *, resume: bool) -> None:
        job = describe_job(options, provenance)
        self._outbox = None if path is None else Outbox(Path(path), job, resume=resume, overwrite=options.overwrite)
        self._index = self._outbox.first_index if self._outbox else 0
        self._dose = Dose()

    @property
    def write_error(self) -> str | None:
        return self._outbox.error if self._outbox else None

    def record(self, frame: Frame, options: Options, *, began: int | None = None, restarted: bool = False) -> Frame:
        check_dose_options(options)
        if frame.atoms > 0:
            self._dose = self._dose.advanced(options, frame.atoms)
        frame = replace(frame, index=self._index, time=frame.source_time, wall_time=time.time(), **vars(self._dose))
        if self._outbox:
            self._outbox.send(frame)
        self._index += 1
        return frame

    def close(self) -> None:
        if self._outbox:
            self._outbox.close()

    def __enter__(self) -> "Recorder":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
