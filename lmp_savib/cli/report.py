"""``lmp-savib report`` writes one HTML page that works offline, and the same panels as PNG or PDF."""

import argparse
import warnings
from collections import Counter
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path

from lmp_savib.errors import OptionError, SavibWarning
from lmp_savib.io.run_file import reader
from lmp_savib.report.choice import panel_names
from lmp_savib.report.figures import panels_for, render
from lmp_savib.report.notes import caveats
from lmp_savib.report.output import check_target, write_whole
from lmp_savib.report.page import page
from lmp_savib.report.panels import PANELS
from lmp_savib.report.phrases import printable, run_name
from lmp_savib.report.trials import Trials, trials_of

from .dose_flags import rising_numbers

PLOT_SUFFIXES = (".png", ".pdf")
MOST_NAMES_IN_TITLE = 3  # with more, the title gives the first and counts the rest


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the arguments of ``report`` to its parser."""
    add = parser.add_argument
    add("files", nargs="*", type=Path, metavar="FILE", help="run files; several trials give a mean and ±1σ")
    add("-o", "--output", type=Path, help="the page (default: the run's name with .html; for several, report.html)")
    add("--plots", type=Path, action="append", default=[], metavar="FILE", help="a .png or .pdf of the panels too")
    add("--panels", type=_panel_names, metavar="NAME,...", help=f"only these panels, of: {', '.join(PANELS)}")
    add("--group", nargs="+", action="append", default=[], metavar=("NAME", "FILE"), help="runs to compare with others")
    add("--doses", type=rising_numbers, default=(), metavar="DPA,...", help="at which to show the distributions")
    add("--axis", default="", metavar="NAME", help="what to plot against: dose, fluence, time, or any stored value")
    add("--element", metavar="SYMBOL", help="the element, if the run did not name it; W adds the measurements")
    add("--tem-g", nargs="+", metavar="INDEX", help="the reflection for the TEM counts and images, as 200")
    add("--tem-beam", nargs=3, metavar=("X", "Y", "Z"), help="their beam, in box axes")
    add("--include-hot", action="store_true", help="keep the frames in which a cascade has not settled")
    add("--overwrite", action="store_true", help="replace files that this command did not make")


def _panel_names(text: str) -> list[str]:
    """Parse the value of ``--panels``, with an error that argparse can show."""
    try:
        return panel_names(text)
    except OptionError as error:
        raise argparse.ArgumentTypeError(str(error)) from None


def run(arguments: argparse.Namespace) -> int:
    """Draw the page and any plots, write them once all are drawn, and return the exit status."""
    files_by_group = _files_by_group(arguments)
    with ExitStack() as stack:
        groups = {
            name: [stack.enter_context(reader.open(path)) for path in paths] for name, paths in files_by_group.items()
        }
        output = _checked_output(arguments, [path for paths in files_by_group.values() for path in paths])
        microscope = {name: value for name in ("tem_g", "tem_beam") if (value := getattr(arguments, name))}
        all_trials = trials_of(groups, arguments.element, arguments.include_hot, microscope)
        usable = [trial for trial in all_trials if len(trial.rows)]
        trials = Trials(usable, arguments.doses, axis=arguments.axis) if usable else None
        panels = panels_for(trials, arguments.panels) if trials else []
        notes = caveats(all_trials, trials, arguments.include_hot)
        for note in notes:
            warnings.warn(note, SavibWarning, stacklevel=1)
        title = printable(" and ".join(groups)) or _title(groups[""])
        contents = {output: page(title, all_trials, trials, panels, notes).encode()}
        for path in arguments.plots:
            if trials is None:
                raise OptionError(f"No frame is usable, so there is nothing to draw in {path}. Leave out --plots.")
            shows_mean = len(usable) > 1 and len(trials.shared) and not arguments.group and trials.study != "sweep"
            heading = f"{title}: mean and ±1σ of {len(usable)} trials" if shows_mean else title
            contents[path] = render(trials, panels, path.suffix[1:].lower(), heading)
    for path, content in contents.items():
        write_whole(path, content)
        print(f"Wrote {printable(str(path))}")
    return 0


def _files_by_group(arguments: argparse.Namespace) -> dict[str, list[Path]]:
    """Return the run files under the name of each ``--group``. Without groups, all are under ""."""
    groups = {name: list(map(Path, files)) for name, *files in arguments.group}
    if bool(groups) == bool(arguments.files):
        raise OptionError("Give the run files either as they are, or each in a --group NAME FILE...")
    if len(groups) < len(arguments.group) or not all([*groups, *groups.values()]):
        raise OptionError("Each --group needs a name of its own, and then one or more run files.")
    return groups or {"": arguments.files}


def _checked_output(arguments: argparse.Namespace, files: list[Path]) -> Path:
    """Return the path of the page. Raise an error if a run is given twice, or an output may not be written."""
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


def _title(runs: Sequence[reader.Run]) -> str:
    """Return a title made of the runs' names."""
    names = list(dict.fromkeys(map(run_name, runs)))
    return ", ".join(names) if len(names) <= MOST_NAMES_IN_TITLE else f"{names[0]} and {len(runs) - 1} more"
