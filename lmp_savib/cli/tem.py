"""``lmp-savib tem`` simulates a micrograph of a run's kept frame, or of a frame in an atom file."""

import argparse
import io
from dataclasses import fields
from pathlib import Path

import numpy as np

from lmp_savib.core.box import Atoms
from lmp_savib.errors import OptionError
from lmp_savib.io.readers import FORMAT_NAMES
from lmp_savib.io.readers.read import FileSettings
from lmp_savib.io.readers.series import read_series
from lmp_savib.io.run_file.reader import Run, is_run_file, where_atoms_are
from lmp_savib.observables.diffraction import direction_as_text
from lmp_savib.observables.tem.image import TemImage, image_of_atoms, image_of_frame
from lmp_savib.observables.tem.microscope import MODES, Microscope
from lmp_savib.observables.tem.picture import conditions_of, figure_of
from lmp_savib.options import Options
from lmp_savib.report.output import MAKER, check_target, write_whole
from lmp_savib.report.phrases import counted, progress
from lmp_savib.report.progress import progress_bar

from .box_flags import add_box_flags, file_settings

SUFFIXES = (".png", ".pdf", ".npy")
DOTS_PER_INCH = 150  # of a picture


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the arguments of ``tem`` to its parser."""
    add = parser.add_argument
    add("file", type=Path, help=f"a run file with kept atoms, or a {FORMAT_NAMES} file")
    add("--frame", type=int, metavar="N", help="its number, from 0 (default: the last that has atoms)")
    add("-o", "--output", type=Path, help="a .png or .pdf, or a .npy of the intensity (default: FILE.tem.N.png)")
    add("--loops", action="store_true", help="outline the loops that were found")
    add("--overwrite", action="store_true", help="replace a file that lmp-savib did not draw")
    add = parser.add_argument_group("microscope").add_argument
    add("--g", nargs="+", required=True, metavar="INDEX", help="the reflection, as 200 or 1 -1 0; in HCP 11-20")
    add("--beam", nargs=3, metavar=("X", "Y", "Z"), help="in box axes (default: the nearest to z that is across g)")
    add("--deviation", metavar="S", help="the deviation parameter in 1/Å (default: 0)")
    add("--weak-beam", metavar="N", help="in its place, the n of a (g, ng) weak-beam condition, such as 3.1")
    add("--mode", choices=MODES, help="dark or bright field (default: dark)")
    add("--element", nargs="+", metavar="SYMBOL", help="one, or one for each atom type (default: from the masses)")
    add("--voltage", metavar="KV", help="(default: 200)")
    add("--extinction", metavar="Å", help="the extinction distance, in place of the element's")
    add("--pixel", metavar="Å", help="the largest width of a pixel (default: 0.8)")
    add("--grain", metavar="ID", help="the grain that diffracts (default: the largest)")
    add_box_flags(parser)


def run(arguments: argparse.Namespace) -> int:
    """Simulate the image, write it, print its conditions and scale, and return the exit status."""
    settings = {each.name: value for each in fields(Microscope) if (value := getattr(arguments, each.name)) is not None}
    if len(settings.get("element", ())) == 1:
        settings["element"] = settings["element"][0]
    microscope = Microscope(**settings)
    output = arguments.output
    if output:  # check it before the slow work
        if output.suffix.lower() not in SUFFIXES:
            raise OptionError(f"--output is {output}; give a name that ends in {' or '.join(SUFFIXES)}.")
        check_target(output, [arguments.file], arguments.overwrite)
    image, number, title = _make_image(arguments, microscope)
    output = output or Path(f"{arguments.file.name.removesuffix('.h5')}.tem.{number}.png")
    check_target(output, [arguments.file], arguments.overwrite)
    write_whole(output, _file_content(image, output.suffix[1:].lower(), arguments.loops, title))
    print(f"{title}: {counted(len(image.loops), 'loop')}\n{conditions_of(image)}")
    for axis, start, pixel, count in zip(image.axes, image.corner, image.pixel, image.intensity.shape, strict=True):
        print(f"{count} pixels of {pixel:.4f} Å along {direction_as_text(axis)}, from {start:.2f} Å")
    print(f"Wrote {output}")
    return 0


def _file_content(image: TemImage, form: str, with_loops: bool, title: str) -> bytes:
    """Return the bytes of the output file, whose ``form`` is "png", "pdf" or "npy"."""
    content = io.BytesIO()
    if form == "npy":
        np.save(content, image.intensity)
    else:
        maker = {"Software" if form == "png" else "Creator": MAKER}
        figure_of(image, with_loops, title).savefig(content, format=form, dpi=DOTS_PER_INCH, metadata=maker)
    return content.getvalue()


def _make_image(arguments: argparse.Namespace, microscope: Microscope) -> tuple[TemImage, int, str]:
    """Simulate the image of the chosen frame, and return it with the frame's number and a title."""
    with progress_bar("Imaging", 1) as advance:
        if not is_run_file(arguments.file):
            number, atoms = _frame_of_file(arguments)
            return image_of_atoms(atoms, microscope, Options(), advance), number, f"Frame {number}, step {atoms.step}"
        if file_settings(arguments) != FileSettings():
            raise OptionError(f"The box was fixed when {arguments.file} was written. Leave out --box and --periodic.")
        with Run(arguments.file) as stored:
            frames = stored.frames
            place = _place_of_frame(stored, arguments.frame)
            title = ", ".join([f"Frame {frames['index'][place]}", *progress(frames[place])])
            return image_of_frame(stored, place, microscope, advance), frames["index"][place], title


def _place_of_frame(stored: Run, number: int | None) -> int:
    """Return the place in the run of the frame with this ``number``.

    Without a number, take the last frame that has kept its atoms, and prefer one that has not failed.
    """
    frames = stored.frames
    if number is not None and number not in frames["index"]:
        raise OptionError(f"{stored.path} has no frame {number}, or a restart has superseded it. Give another --frame.")
    places = np.flatnonzero(frames["kept_atoms"] if number is None else frames["index"] == number)
    if not len(places):
        raise OptionError(f"{stored.path} has kept no atoms. {where_atoms_are(stored)}")
    return int(np.append(places, places[frames["status"][places] != "failed"])[-1])


def _frame_of_file(arguments: argparse.Namespace) -> tuple[int, Atoms]:
    """Return the number and the atoms of the chosen frame of an atom file, by default its last."""
    last = None
    for number, (_, atoms) in enumerate(read_series([arguments.file], settings=file_settings(arguments))):
        last = number, atoms
        if number == arguments.frame:
            return last
    if last is None or arguments.frame is not None:
        held = counted(last[0] + 1 if last else 0, "frame")
        raise OptionError(f"{arguments.file} has {held}, numbered from 0. Give --frame one of those, or leave it out.")
    return last
