"""How things show in a notebook."""

from collections.abc import Iterable
from html import escape


def html_card(title: str, facts: Iterable[tuple[str, object]], below: str = "") -> str:
    """A title over a table of names and values. All is taken as text, except for `below`."""
    cell = '<{0} style="text-align: left">{1}</{0}>'.format
    rows = "".join(
        f"<tr>{cell('th', escape(name))}{cell('td', escape(str(value)))}</tr>"
        for name, value in facts
    )
    return f"<div><strong>{escape(title)}</strong><table>{rows}</table>{below}</div>"
