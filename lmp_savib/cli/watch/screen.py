"""Lays a state out for a terminal of 80 by 24 or more."""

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
RECENT_FRAMES = 50  # over which the pace and the cost are taken
OVERDUE = 3  # times the longest recent pause between frames
FIXED_LINES = 17  # all but the rows of loops and events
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
    state: RunState | None
    problem: str = ""
    live: bool = False

    def __rich_console__(self, console: Console, options: ConsoleOptions) -> Iterator[RenderableType]:
        state = self.state
        if state is None:
            yield Text(printable(self.problem), "yellow")
        elif not len(state.frames):
            yield _line(state.name, "bold")
            yield _line(self.problem or "No frame yet.", "yellow")
        else:
            yield from _heading(state)
            yield _line(self.problem, "red") if self.problem else _flags(state.frames)
            extra = [_trials(state.ends)] if len(state.ends) > 1 else []
            extra += [_line(counting_note(state.counting_changes), "yellow")] if state.counting_changes else []
            extra += _about_grains(state)
            yield from extra
            if len(cold := state.frames[state.frames["status"] == "ok"]):
                taken = FIXED_LINES + len(extra) + len(_where_known(cold))
                spare = max(console.height - taken, 2) if self.live else 9
                yield from _trends(state, options.max_width, ASCII_BARS if options.ascii_only else BARS)
                yield from _largest_loops(state.loops, spare - spare // 2, is_polycrystal(cold)[-1])
                yield from _recent_events(state, spare // 2)
        if self.live:
            yield _line("Ctrl-C leaves; the job goes on.", "dim")


def _line(text: str, style: str = "") -> Text:
    return Text(printable(text), style, no_wrap=True, overflow="crop")


def _heading(state: RunState) -> Iterator[RenderableType]:
    frames = state.frames
    analysed = frames[np.flatnonzero(frames["status"] != "failed")[-1:]]
    structures = " and ".join(name.upper() for name in sorted({*analysed["structure"], *state.grains["structure"]}))
    crystal = "".join(f"  {structures}, {counted(row['atoms'], 'atom')}" for row in analysed)
    title = Table.grid(expand=True)
    title.add_column(ratio=1)
    title.add_column(no_wrap=True)
    title.add_row(_line(state.name, "bold"), _line(crystal))
    yield title
    trial = [f"trial {frames[-1]['trial']}"] * bool(frames[-1]["trial"] or len(state.ends) > 1)
    yield _line(", ".join([f"Frame {frames[-1]['index']:,}", *trial, *progress(frames[-1])]), "bold cyan")
    yield _pace(frames[-RECENT_FRAMES:], state.being_written)


def _trials(ends: np.ndarray) -> Text:
    means = (mean_and_spread(shown_counts(ends, name)) for name in ("open_vacancies", "tgs_defects", "loops_count"))
    return _line("Mean of {} trials: {} vacancies, {} for TGS, {} loops".format(len(ends), *means))


def _about_grains(state: RunState) -> list[Text]:
    if len(grains := state.grains) < 2:
        return []
    sizes = " to ".join(dict.fromkeys(f"{each / 10:.1f}" for each in np.sort(grains["diameter"])[[0, -1]]))
    share = grains["interior_atoms"].sum() / grains["atoms"].sum()
    lines = [f"{len(grains):,} grains of {sizes} nm. Counts are of their interiors, {share:.0%} of the atoms."]
    return [_line(line) for line in (*lines, absorbed(state.frames)) if line]


def _pace(frames: np.ndarray, being_written: bool | None) -> Text:
    age = max(time.time() - frames["wall_time"][-1], 0)  # the writer's clock may be ahead of this machine's
    pauses, costs = np.diff(frames["wall_time"]), frames["seconds"].sum(axis=1)
    overdue = len(pauses) and age > max(OVERDUE * pauses.max(), 60)
    if being_written is False:
        state, style = "Ended", "dim"
    else:
        state, style = ("Overdue", "yellow") if overdue else ("Running", "green")
    line = _line("").append(f"{state}. ", style).append(f"Last frame {in_best_unit(round(age), WALL_TIME[1:])} ago")
    line.append(f". Analysis {in_best_unit(np.median(costs), WALL_TIME)} a frame")
    if len(pauses) and pauses.min() > 0:
        share = 100 * min(np.median(costs[1:] / pauses), 1)
        line.append(f", {np.format_float_positional(share, 2, fractional=False, trim='-')}% of the time")
    return line.append(".")


def _flags(frames: np.ndarray) -> Text:
    last = frames[-1]
    if last["status"] != "ok":
        cold = frames["index"][frames["status"] == "ok"]
        shown = f"; below is frame {cold[-1]:,}" if len(cold) else ""
        return _line(f"{last['status'].title()} frame{shown}. {last['note']}", "yellow")
    if last["note"]:
        doubtful = cast_doubt(frames[-1:])[0]
        return _line(f"Flagged: {last['note']}", "yellow") if doubtful else _line(last["note"], "dim")
    left_out = [counted(n, f"{word} frame") for word in ("hot", "failed") if (n := (frames["status"] == word).sum())]
    return _line(f"The trends leave out {' and '.join(left_out)}." if left_out else "", "dim")


def sparkline(values: np.ndarray, width: int, bars: str = BARS) -> str:
    """The whole series in at most ``width`` bars, from its least to its greatest value."""
    starts = _first_of_each_bar(len(values), width)
    means = np.add.reduceat(values, starts) / np.diff(starts, append=len(values))
    heights = (means - values.min()) / (np.ptp(values) or 1)
    return "".join(bars[level] for level in np.rint(heights * (len(bars) - 1)).astype(int))


def _first_of_each_bar(count: int, width: int) -> np.ndarray:
    return np.linspace(0, count, min(width, count), endpoint=False).astype(int)


def _series(cold: np.ndarray) -> dict[str, np.ndarray]:
    """By their labels, with NaN where a frame of format 1 has no value."""
    if cold["counting"][-1] == 1:
        columns = {"Vacancies": "vacancies", "Interstitials": "interstitials", "  boundary": "boundary_interstitials"}
        return {label: cold[name] for label, name in columns.items()} | {"Loops": cold["loops_count"]}
    return {
        "Open vacancies": shown_counts(cold, "open_vacancies"),
        "Lone interstitials": shown_counts(cold, "lone_interstitials"),
        "Defects for TGS": shown_counts(cold, "tgs_defects"),
        "Line, nm": cold["dislocation_length"] / 10,
        "  outside loops": cold["network_length"] / 10,
        **_where_known(cold),
        "Loops": cold["loops_count"],
    }


def _where_known(cold: np.ndarray) -> dict[str, np.ndarray]:
    """The trends that a single crystal of a pure metal does not have."""
    trends = {"Grains": np.maximum(cold["grains_count"], 1)} if is_polycrystal(cold).any() else {}
    return trends | ({"Antisites": shown_counts(cold, "antisites")} if cold["antisites"][-1] != UNKNOWN else {})


def _parted_sparkline(values: np.ndarray, changes: np.ndarray, width: int, bars: str) -> str:
    """With a stroke before each of the places ``changes``, and blank where values are not known."""
    known = np.isfinite(values)
    line = sparkline(np.where(known, values, values[known].min()), max(width - len(changes), 1), bars)
    firsts = _first_of_each_bar(len(values), len(line))
    letters = np.where(np.logical_or.reduceat(known, firsts), list(line), " ")
    return "".join(np.insert(letters, np.searchsorted(firsts, changes), "|"))


def _trends(state: RunState, width: int, bars: str) -> Iterator[RenderableType]:
    cold = state.frames[state.frames["status"] == "ok"]
    trends = {label: values for label, values in _series(cold).items() if np.isfinite(values[-1])}
    changes = 1 + np.flatnonzero(np.diff(cold["counting"]))
    letters, digits = max(map(len, trends)), max(len(f"{np.nanmax(values):,.0f}") for values in trends.values())
    for label, values in trends.items():
        trend = _parted_sparkline(values, changes, width - letters - 10 - 3 * digits, bars)
        line = _line(f"{label:<{letters}} ").append(f"{values[-1]:>{digits},.0f}  ", "bold").append(trend, "cyan")
        yield line.append(f"  {np.nanmin(values):,.0f} to {np.nanmax(values):,.0f}", "dim")
    families = Counter(state.loops["burgers_family"]).most_common()
    yield _line("  " + ", ".join(f"{count:,} of {family}" for family, count in families))


def _largest_loops(loops: np.ndarray, rows: int, has_grains: bool) -> Iterator[RenderableType]:
    yield _line("")
    if not len(loops):
        yield _line("No loops.", "dim")
        return
    table = Table(box=None, pad_edge=False)
    for title in ("Largest: id", "size", "d (nm)"):
        table.add_column(title, justify="right", no_wrap=True, overflow="crop")
    words = {"kind": "kind", "burgers_family": "Burgers", "habit_family": "habit", "mobility": "mobility"}
    words |= {"grain": "grain"} if has_grains else {}
    for title in words.values():
        table.add_column(title, no_wrap=True, overflow="crop")
    for loop in loops[:rows]:
        cells = [str(loop["id"]), f"{loop['size']:,}", f"{loop['diameter'] / 10:.2f}", *(loop[word] for word in words)]
        table.add_row(*(_line(str(cell)) for cell in cells))
    yield table


def _recent_events(state: RunState, rows: int) -> Iterator[RenderableType]:
    events, total = state.events, state.frames["events_count"].sum()
    yield _line("")
    yield _line(f"Recent events, of {total:,}", "bold") if total else _line("No events.", "dim")
    for event in events[::-1][:rows]:
        words = EVENT_WORDS.get(event["event"], event["event"]).format(other=event["other"])
        words = CAUSE_WORDS.get(event["cause"], words)
        yield _line(f"  frame {event['frame']:,}: loop {event['id']} {words}")
