"""The report command: one HTML page that works offline, and the same panels as PNG or PDF."""

import argparse
import warnings
from collections import Counter
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

from ...errors import OptionError, SavibWarning
from ...store import reader
from ..phrases import named_trials, run_name
from ..text import printable
from .notes import caveats
from .output import check_target, write_whole
from .page import page
from .panels import PANELS, chosen_panels, render
from .trials import Trial, Trials

PLOT_SUFFIXES = (".png", ".pdf")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("files", nargs="+", type=Path, metavar="FILE", help="run files; several trials give a mean and ±1σ")
    add("-o", "--output", type=Path, help="the page (default: the run's name with .html; for several, report.html)")
    add("--plots", type=Path, action="append", default=[], metavar="FILE", help="a .png or .pdf of the panels too")
    add("--panels", type=_panel_names, metavar="NAME,...", help=f"only these panels, of: {', '.join(PANELS)}")
    add("--element", metavar="SYMBOL", help="the element, if the run did not name it; W adds the measurements")
    add("--include-hot", action="store_true", help="keep the frames in which a cascade is molten")
    add("--overwrite", action="store_true", help="replace files that this command did not make")


def _panel_names(text: str) -> list[str]:
    names = list(dict.fromkeys(name.strip() for name in text.split(",")))
    for name in names:
        if name not in PANELS:
            raise argparse.ArgumentTypeError(f"there is no panel {name!r}; the panels are {', '.join(PANELS)}")
    return names


def run(arguments: argparse.Namespace) -> int:
    with ExitStack() as stack:
        runs = [stack.enter_context(reader.open(path)) for path in arguments.files]
        output = _checked_output(arguments)
        everyone = _trials(runs, arguments.element, arguments.include_hot)
        usable = [trial for trial in everyone if len(trial.rows)]
        trials = Trials(usable) if usable else None
        panels = chosen_panels(trials, arguments.panels) if trials else []
        notes = caveats(everyone, trials, arguments.include_hot)
        for note in notes:
            warnings.warn(note, SavibWarning, stacklevel=1)
        title = _title(runs)
        contents = {output: page(title, everyone, trials, panels, notes).encode()}
        for path in arguments.plots:
            if trials is None:
                raise OptionError(f"No frame is usable, so there is nothing to draw in {path}. Leave out --plots.")
            heading = f"{title}: mean and ±1σ of {len(usable)} trials" if usable[1:] and len(trials.shared) else title
            contents[path] = render(trials, panels, path.suffix[1:].lower(), heading)
    for path, content in contents.items():
        write_whole(path, content)
        print(f"Wrote {printable(str(path))}")
    return 0


def _checked_output(arguments: argparse.Namespace) -> Path:
    files: list[Path] = arguments.files
    output: Path = arguments.output or (files[0].with_suffix(".html") if len(files) == 1 else Path("report.html"))
    for path, count in Counter(path.resolve() for path in files).items():
        if count > 1:
            raise OptionError(f"{path} is given twice, which would understate the spread. Give each run once.")
    if output.suffix.lower() in PLOT_SUFFIXES:
        raise OptionError(f"--output names the HTML page. For a picture, give --plots {output}.")
    for path in arguments.plots:
        if path.suffix.lower() not in PLOT_SUFFIXES:
            raise OptionError(f"--plots is {path}; give a name that ends in {' or '.join(PLOT_SUFFIXES)}.")
    for path in (output, *arguments.plots):
        check_target(path, files, arguments.overwrite)
    return output


def _trials(runs: Sequence[reader.Run], element: str | None, include_hot: bool) -> list[Trial]:
    trials = []
    for name, each in named_trials(runs):
        options = each.options
        if element and options.element not in (None, element):
            raise OptionError(f"--element is {element!r}, but {each.path} is of {options.element}. Leave it out.")
        trials.append(Trial(each, name, replace(options, element=element or options.element), include_hot))
    return trials


def _title(runs: Sequence[reader.Run]) -> str:
    names = list(dict.fromkeys(map(run_name, runs)))
    return ", ".join(names) if len(names) <= 3 else f"{names[0]} and {len(runs) - 1} more"
