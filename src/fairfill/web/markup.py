"""HTML in which any plain string is text. Only what `tag` has made is markup."""

from collections.abc import Iterable, Sequence
from html import escape

from fairfill.formats.terminal import plain


class Html(str):
    __slots__ = ()


def joined(*children: str) -> Html:
    return Html("".join(child if isinstance(child, Html) else escape(plain(child)) for child in children))


def tag(element: str, *children: str, **attributes: str | float | None) -> Html:
    """In an attribute's name `_` stands for a hyphen, and one at the end for nothing."""
    written = "".join(
        f' {name.rstrip("_").replace("_", "-")}="{_written(value)}"'
        for name, value in attributes.items()
        if value is not None
    )
    return Html(f"<{element}{written}>{joined(*children)}</{element}>")


def _written(value: str | float) -> str:
    return joined(value) if isinstance(value, str) else str(round(value, 1))


def name(text: str) -> Html:
    """A user's id, kept from reordering the words around it. Only a long one may be broken."""
    return tag("bdi", text, class_="long" if len(text) > 24 else None)


def note(*children: str) -> Html:
    return tag("p", *children, class_="note")


def section(title: str, *children: str) -> Html:
    return tag("section", tag("h2", title), *children)


def table(
    header: Sequence[str], align: str, rows: Iterable[Sequence[str]], marked: int | None = None
) -> Html:
    """`align` has l or r for each column. A row of one cell spans them all."""

    def cells(element: str, row: Sequence[str]) -> Iterable[Html]:
        if len(row) == 1:
            return [tag(element, row[0], colspan=len(align), class_="gap")]
        return (
            tag(element, cell, class_="r" if side == "r" else None)
            for cell, side in zip(row, align, strict=True)
        )

    body = (
        tag("tr", *cells("td", row), class_="marked" if at == marked else None) for at, row in enumerate(rows)
    )
    grid = tag("table", tag("thead", tag("tr", *cells("th", header))), tag("tbody", *body))
    return tag("div", grid, class_="scroll")
