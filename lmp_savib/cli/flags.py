"""Makes command-line flags from the fields of ``Options``."""

import argparse
from dataclasses import fields
from typing import Any

from lmp_savib.options import FLAG, Options

# The groups of options that become flags, and their titles in the help
_TITLES = {"sites": "crystal", "loops": "loops", "dose": "dose", "observables": "observables", "file": "run file"}


def add_option_flags(parser: argparse.ArgumentParser) -> None:
    """Add a flag to a parser for each option that makes sense without LAMMPS."""
    groups = {name: parser.add_argument_group(title) for name, title in _TITLES.items()}
    for option in fields(Options):
        group, kind, meaning = (option.metadata[key] for key in ("group", "kind", "meaning"))
        if group not in groups:
            continue
        how: dict[str, Any] = {"action": "store_true"} if kind is FLAG else {"metavar": "X"}
        if kind.many:
            how |= {"nargs": "+", "action": "extend"}
        default = f" (default: {option.default})" if option.default else ""
        flag = "--" + option.name.replace("_", "-")
        groups[group].add_argument(flag, default=argparse.SUPPRESS, help=meaning + default, **how)


def given_options(arguments: argparse.Namespace) -> dict[str, Any]:
    """Return the options that the user has set, as keywords. A list may be written with spaces or commas."""
    given = {option.name: getattr(arguments, option.name) for option in fields(Options) if option.name in arguments}
    return {name: ",".join(value).split(",") if isinstance(value, list) else value for name, value in given.items()}
