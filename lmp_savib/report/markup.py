"""This module builds HTML. Whatever ``tag`` has not built is escaped, so a user's text stays text."""

import html
from collections.abc import Iterable, Sequence

from .phrases import printable


class Markup(str):
    """Markup is HTML that is safe as it stands, and so is not escaped again."""


def tag(name: str, *children: object, **attributes: str) -> Markup:
    """Return an HTML element, with any child escaped that is no Markup. ``name`` may carry a class: ``"p.lead"``."""
    name, _, style = name.partition(".")
    attributes |= {"class": style} if style else {}
    opening = name + "".join(f' {key}="{html.escape(value)}"' for key, value in attributes.items())
    inside = "".join(child if isinstance(child, Markup) else html.escape(printable(str(child))) for child in children)
    return Markup(f"<{opening}>" if name == "img" else f"<{opening}>{inside}</{name}>")


def html_section(title: str, lead: str, *children: Markup) -> Markup:
    """Return a section of the page, with a heading and a ``lead`` paragraph before its content."""
    return tag("section", tag("h2", title), tag("p.lead", lead), *children)


def html_table(titles: Sequence[str], rows: Iterable[Iterable[object]]) -> Markup:
    """Return a table with a row of column ``titles``, which scrolls sideways on a narrow screen."""
    head = tag("tr", *(tag("th", title) for title in titles))
    return tag("div.scroll", tag("table", head, *(tag("tr", *(tag("td", cell) for cell in row)) for row in rows)))
