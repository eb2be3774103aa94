"""Rows of text as a table, for a terminal or a notebook."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from html import escape

Rows = Sequence[Sequence[str]]

# Near this, exp overflows or underflows.
_LARGEST_LOG = 700


def text_table(rows: Rows, indent: str = "") -> list[str]:
    """One line a row, with the columns aligned."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        (
            indent + "  ".join(text.ljust(width) for text, width in zip(row, widths, strict=True))
        ).rstrip()
        for row in rows
    ]


def html_table(
    caption: str, rows: Rows, header: Sequence[str] = (), notes: Sequence[str] = ()
) -> str:
    """Every string is escaped, since any of them may hold a user's names."""

    def line(tag: str, row: Sequence[str]) -> str:
        cells = (f'<{tag} style="text-align:left">{escape(text)}</{tag}>' for text in row)
        return f"<tr>{''.join(cells)}</tr>"

    head = f"<thead>{line('th', header)}</thead>" if header else ""
    body = "".join(line("td", row) for row in rows)
    return (
        '<div><table><caption style="caption-side:top;text-align:left">'
        f"<strong>{escape(caption)}</strong></caption>{head}<tbody>{body}</tbody></table>"
        f"{''.join(f'<p>{escape(note)}</p>' for note in notes)}</div>"
    )


def from_log(log_value: float) -> str:
    """A positive number, which may be beyond the range of doubles."""
    plain = abs(log_value) < _LARGEST_LOG
    return f"{math.exp(log_value):.6g}" if plain else f"exp({log_value:.10g})"


def label(thing: object, most: int = 72) -> str:
    """A short name, on one line, for a target or a proposal."""
    plain = type(thing).__repr__ is object.__repr__
    text = type(thing).__name__ if plain else " ".join(repr(thing).split())
    text = re.sub(r"[\w.<>]*<locals>\.| at 0x[0-9a-fA-F]+", "", text)
    return text if len(text) <= most else text[: most - 3] + "..."
