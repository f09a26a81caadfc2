"""Paragraphs and tables as HTML. Every text goes through `escaped`."""

from collections.abc import Sequence
from html import escape

from rbfit.display.text import printable


def escaped(text: object) -> str:
    return escape(printable(text))


def html_paragraph(text: str) -> str:
    return f"<p>{escaped(text)}</p>"


def html_table(header: Sequence[str], rows: Sequence[Sequence[object]], align: str = "") -> str:
    def line(tag: str, cells: Sequence[object]) -> str:
        styles = [' class="number"' * (side == ">") for side in align.ljust(len(cells))]
        return "".join(f"<{tag}{style}>{escaped(cell)}</{tag}>" for cell, style in zip(cells, styles, strict=True))

    body = "".join(f"<tr>{line('td', row)}</tr>" for row in rows)
    return f'<div class="wide"><table><thead><tr>{line("th", header)}</tr></thead><tbody>{body}</tbody></table></div>'


def html_list(items: Sequence[str]) -> str:
    return "<ul>" + "".join(f"<li>{escaped(item)}</li>" for item in items) + "</ul>" if items else ""


def html_folded(summary: str, html: str) -> str:
    """Closed until the reader opens it, which takes no script."""
    return html and f"<details><summary>{escaped(summary)}</summary>{html}</details>"
