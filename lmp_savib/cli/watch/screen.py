"""Lays out the state of a run for a terminal of 80 columns by 24 rows or more."""

import time
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from rich.console import Console, ConsoleOptions, RenderableType
from rich.table import Table
from rich.text import Text

from lmp_savib.frame import UNKNOWN
from lmp_savib.frame.counting import counting_note, shown_counts
from lmp_savib.frame.flags import cast_doubt
from lmp_savib.observables.grains_and_order import is_polycrystal
from lmp_savib.report.phrases import WALL_TIME, absorbed, counted, in_best_unit, mean_and_spread, printable, progress

from .follow import RunState

BARS = "▁▂▃▄▅▆▇█"
ASCII_BARS = "_.-:=+*#"
RECENT_FRAMES = 50  # over which the pace of the job and the cost of the analysis are measured
OVERDUE = 3  # a job is overdue after this many times its longest recent pause between frames
SHORTEST_OVERDUE = 60  # seconds; a shorter pause is never overdue
FIXED_LINES = 17  # of text that a screen always has, besides the rows of loops and events
PRINTED_ROWS = 9  # of loops and events together, where there is no screen to fill
FEWEST_ROWS = 2  # of loops and events together, however small the screen is
TREND_PADDING = 10  # the columns of a trend that its label, its three numbers and its bars cannot use
ANGSTROMS_PER_NM = 10
# How an event is put in words. Its cause is used, if it has one of these.
CAUSE_WORDS = {
    "surface": "left through a surface",
    "line": "joined a dislocation line",
    "boundary": "joined a grain boundary",
    "cascade": "was hit by a cascade",
    "shrank": "shrank away",
}
EVENT_WORDS = {
    "merged": "merged into {other}",
    "split": "split from {other}",
    "changed_burgers": "changed its Burgers vector",
}


@dataclass(frozen=True)
class Screen:
    """A screen is the view of a run's state, which a console of the package ``rich`` can print."""

    state: RunState | None  # None until the file has been read
    problem: str = ""  # why the file cannot be read at present
    live: bool = False  # whether the view fills the terminal and is redrawn

    def __rich_console__(self, console: Console, options: ConsoleOptions) -> Iterator[RenderableType]:
        """Yield the parts of the view from top to bottom."""
        state = self.state
        if state is None:
            yield Text(printable(self.problem), "yellow")
        elif not len(state.frames):
            yield _text_line(state.name, "bold")
            yield _text_line(self.problem or "No frame yet.", "yellow")
        else:
            yield from _heading(state)
            yield _text_line(self.problem, "red") if self.problem else _status_line(state.frames)
            extra = [_mean_of_trials(state.ends)] if len(state.ends) > 1 else []
            extra += [_text_line(counting_note(state.counting_changes), "yellow")] if state.counting_changes else []
            extra += _about_grains(state)
            yield from extra
            if len(ok_frames := state.frames[state.frames["status"] == "ok"]):
                taken = FIXED_LINES + len(extra) + len(_optional_trends(ok_frames))
                spare_rows = max(console.height - taken, FEWEST_ROWS) if self.live else PRINTED_ROWS
                yield from _trends(state, options.max_width, ASCII_BARS if options.ascii_only else BARS)
                yield from _largest_loops(state.loops, spare_rows - spare_rows // 2, is_polycrystal(ok_frames)[-1])
                yield from _recent_events(state, spare_rows // 2)
        if self.live:
            yield _text_line("Ctrl-C leaves; the job goes on.", "dim")


def _text_line(text: str, style: str = "") -> Text:
    """Return one line of text, which is cropped if it is too wide."""
    return Text(printable(text), style, no_wrap=True, overflow="crop")


def _heading(state: RunState) -> Iterator[RenderableType]:
    """Yield the top three lines: the run and its crystal, the last frame's progress, and the job's pace."""
    frames = state.frames
    analysed = frames[np.flatnonzero(frames["status"] != "failed")[-1:]]
    structures = " and ".join(name.upper() for name in sorted({*analysed["structure"], *state.grains["structure"]}))
    crystal = "".join(f"  {structures}, {counted(row['atoms'], 'atom')}" for row in analysed)
    title = Table.grid(expand=True)
    title.add_column(ratio=1)
    title.add_column(no_wrap=True)
    title.add_row(_text_line(state.name, "bold"), _text_line(crystal))
    yield title
    trial = [f"trial {frames[-1]['trial']}"] * bool(frames[-1]["trial"] or len(state.ends) > 1)
    yield _text_line(", ".join([f"Frame {frames[-1]['index']:,}", *trial, *progress(frames[-1])]), "bold cyan")
    yield _pace(frames[-RECENT_FRAMES:], state.being_written)


def _mean_of_trials(ends: np.ndarray) -> Text:
    """Return a line with the mean and spread of the counts in the trials' last frames."""
    means = (mean_and_spread(shown_counts(ends, name)) for name in ("open_vacancies", "tgs_defects", "loops_count"))
    return _text_line("Mean of {} trials: {} vacancies, {} for TGS, {} loops".format(len(ends), *means))


def _about_grains(state: RunState) -> list[Text]:
    """Return lines on a polycrystal's grains and what their boundaries absorbed. A single crystal has none."""
    if len(grains := state.grains) < 2:
        return []
    smallest_and_largest = np.sort(grains["diameter"])[[0, -1]]
    sizes = " to ".join(dict.fromkeys(f"{each / ANGSTROMS_PER_NM:.1f}" for each in smallest_and_largest))
    share = grains["interior_atoms"].sum() / grains["atoms"].sum()
    lines = [f"{len(grains):,} grains of {sizes} nm. Counts are of their interiors, {share:.0%} of the atoms."]
    return [_text_line(line) for line in (*lines, absorbed(state.frames)) if line]


def _pace(frames: np.ndarray, being_written: bool | None) -> Text:
    """Return a line that says whether the job runs, how old its last frame is, and what the analysis costs."""
    age = max(time.time() - frames["wall_time"][-1], 0)  # the writer's clock may be ahead of this machine's
    pauses = np.diff(frames["wall_time"])
    costs = frames["seconds"].sum(axis=1)
    overdue = len(pauses) and age > max(OVERDUE * pauses.max(), SHORTEST_OVERDUE)
    if being_written is False:
        state, style = "Ended", "dim"
    else:
        state, style = ("Overdue", "yellow") if overdue else ("Running", "green")
    line = _text_line("").append(f"{state}. ", style)
    line.append(f"Last frame {in_best_unit(round(age), WALL_TIME[1:])} ago")
    line.append(f". Analysis {in_best_unit(np.median(costs), WALL_TIME)} a frame")
    if len(pauses) and pauses.min() > 0:
        share = 100 * min(np.median(costs[1:] / pauses), 1)
        line.append(f", {np.format_float_positional(share, 2, fractional=False, trim='-')}% of the time")
    return line.append(".")


def _status_line(frames: np.ndarray) -> Text:
    """Return a line with the last frame's status or note, or else with the frames that the trends leave out."""
    last = frames[-1]
    if last["status"] != "ok":
        ok_indices = frames["index"][frames["status"] == "ok"]
        shown = f"; below is frame {ok_indices[-1]:,}" if len(ok_indices) else ""
        return _text_line(f"{last['status'].title()} frame{shown}. {last['note']}", "yellow")
    if last["note"]:
        doubtful = cast_doubt(frames[-1:])[0]
        return _text_line(f"Flagged: {last['note']}", "yellow") if doubtful else _text_line(last["note"], "dim")
    left_out = [counted(n, f"{word} frame") for word in ("hot", "failed") if (n := (frames["status"] == word).sum())]
    return _text_line(f"The trends leave out {' and '.join(left_out)}." if left_out else "", "dim")


def sparkline(values: np.ndarray, width: int, bars: str = BARS) -> str:
    """Draw a whole series as text of at most ``width`` bars, scaled from its least to its greatest value."""
    starts = _first_of_each_bar(len(values), width)
    means = np.add.reduceat(values, starts) / np.diff(starts, append=len(values))
    heights = (means - values.min()) / (np.ptp(values) or 1)
    return "".join(bars[level] for level in np.rint(heights * (len(bars) - 1)).astype(int))


def _first_of_each_bar(count: int, width: int) -> np.ndarray:
    """Return the place of the first value in each bar, when ``count`` values share at most ``width`` bars."""
    return np.linspace(0, count, min(width, count), endpoint=False).astype(int)


def _trend_values(ok_frames: np.ndarray) -> dict[str, np.ndarray]:
    """Return each trend's value in each frame, under its label. NaN stands where a frame of format 1 has none."""
    if ok_frames["counting"][-1] == 1:
        columns = {"Vacancies": "vacancies", "Interstitials": "interstitials", "  boundary": "boundary_interstitials"}
        return {label: ok_frames[name] for label, name in columns.items()} | {"Loops": ok_frames["loops_count"]}
    return {
        "Open vacancies": shown_counts(ok_frames, "open_vacancies"),
        "Lone interstitials": shown_counts(ok_frames, "lone_interstitials"),
        "Defects for TGS": shown_counts(ok_frames, "tgs_defects"),
        "Line, nm": ok_frames["dislocation_length"] / ANGSTROMS_PER_NM,
        "  outside loops": ok_frames["network_length"] / ANGSTROMS_PER_NM,
        **_optional_trends(ok_frames),
        "Loops": ok_frames["loops_count"],
    }


def _optional_trends(ok_frames: np.ndarray) -> dict[str, np.ndarray]:
    """Return the trends of grains and antisites, which a single crystal of a pure metal does not have."""
    trends = {"Grains": np.maximum(ok_frames["grains_count"], 1)} if is_polycrystal(ok_frames).any() else {}
    return trends | (
        {"Antisites": shown_counts(ok_frames, "antisites")} if ok_frames["antisites"][-1] != UNKNOWN else {}
    )


def _sparkline_with_strokes(values: np.ndarray, changes: np.ndarray, width: int, bars: str) -> str:
    """Draw a sparkline with a stroke before each of the places ``changes``, and blanks where values are not known."""
    known = np.isfinite(values)
    line = sparkline(np.where(known, values, values[known].min()), max(width - len(changes), 1), bars)
    firsts = _first_of_each_bar(len(values), len(line))
    letters = np.where(np.logical_or.reduceat(known, firsts), list(line), " ")
    return "".join(np.insert(letters, np.searchsorted(firsts, changes), "|"))


def _trends(state: RunState, width: int, bars: str) -> Iterator[RenderableType]:
    """Yield a line for each trend, with its last value, sparkline and range, and one with the loops' families."""
    ok_frames = state.frames[state.frames["status"] == "ok"]
    trends = {label: values for label, values in _trend_values(ok_frames).items() if np.isfinite(values[-1])}
    changes = 1 + np.flatnonzero(np.diff(ok_frames["counting"]))
    letters = max(map(len, trends))
    digits = max(len(f"{np.nanmax(values):,.0f}") for values in trends.values())
    for label, values in trends.items():
        trend = _sparkline_with_strokes(values, changes, width - letters - TREND_PADDING - 3 * digits, bars)
        line = _text_line(f"{label:<{letters}} ").append(f"{values[-1]:>{digits},.0f}  ", "bold").append(trend, "cyan")
        yield line.append(f"  {np.nanmin(values):,.0f} to {np.nanmax(values):,.0f}", "dim")
    families = Counter(state.loops["burgers_family"]).most_common()
    yield _text_line("  " + ", ".join(f"{count:,} of {family}" for family, count in families))


def _largest_loops(loops: np.ndarray, rows: int, has_grains: bool) -> Iterator[RenderableType]:
    """Yield a table of the largest loops, with at most ``rows`` of them."""
    yield _text_line("")
    if not len(loops):
        yield _text_line("No loops.", "dim")
        return
    table = Table(box=None, pad_edge=False)
    for title in ("Largest: id", "size", "d (nm)"):
        table.add_column(title, justify="right", no_wrap=True, overflow="crop")
    words = {"kind": "kind", "burgers_family": "Burgers", "habit_family": "habit", "mobility": "mobility"}
    words |= {"grain": "grain"} if has_grains else {}
    for title in words.values():
        table.add_column(title, no_wrap=True, overflow="crop")
    for loop in loops[:rows]:
        cells = [
            str(loop["id"]),
            f"{loop['size']:,}",
            f"{loop['diameter'] / ANGSTROMS_PER_NM:.2f}",
            *(loop[word] for word in words),
        ]
        table.add_row(*(_text_line(str(cell)) for cell in cells))
    yield table


def _recent_events(state: RunState, rows: int) -> Iterator[RenderableType]:
    """Yield a heading and the latest events, newest first and at most ``rows`` of them."""
    total = state.frames["events_count"].sum()
    yield _text_line("")
    yield _text_line(f"Recent events, of {total:,}", "bold") if total else _text_line("No events.", "dim")
    for event in state.events[::-1][:rows]:
        words = EVENT_WORDS.get(event["event"], event["event"]).format(other=event["other"])
        words = CAUSE_WORDS.get(event["cause"], words)
        yield _text_line(f"  frame {event['frame']:,}: loop {event['id']} {words}")
