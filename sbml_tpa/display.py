"""Text and HTML tables. Whatever comes from a model or a data file stays text."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from numbers import Integral, Real

# A title, rows, a header and notes.
Display = tuple[str, Sequence[Sequence[object]], Sequence[str], Sequence[str]]
# Longer tables are cut, as a notebook page is no place to read them.
MAX_ROWS = 40


def show(value: object) -> str:
    """A value as printable text on one line, with numbers to six digits."""
    if isinstance(value, Real) and not isinstance(value, Integral):
        return f"{float(value):.6g}"
    return "".join(c if c.isprintable() else " " for c in str(value))


def show_values(values: Mapping[str, object]) -> str:
    """'k1=0.2, k2=3'."""
    return ", ".join(f"{show(name)}={show(value)}" for name, value in values.items())


def text_table(rows: Iterable[Sequence[object]], header: Sequence[object] = ()) -> str:
    """Aligned columns, for a repr or the terminal."""
    lines = [[show(cell) for cell in row] for row in (header, *rows) if len(row)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join("  ".join(map(str.ljust, line, widths)).rstrip() for line in lines)


def html_table(
    title: str,
    rows: Iterable[Sequence[object]],
    header: Sequence[object] = (),
    notes: Iterable[str] = (),
) -> str:
    """A captioned table and a list of notes, for `_repr_html_`. All text is escaped."""
    body = list(rows)
    remarks = list(notes)
    if len(body) > MAX_ROWS:
        remarks.insert(0, f"The first {MAX_ROWS} of {len(body)} rows are shown.")
    head = f"<thead>{_row('th', header)}</thead>" if len(header) else ""
    cells = "".join(_row("td", row) for row in body[:MAX_ROWS])
    items = "".join(f"<li>{_escaped(note)}</li>" for note in remarks)
    return (
        # The classes keep MathJax from reading dollar signs as formulas.
        '<div class="tex2jax_ignore mathjax_ignore"><table>'
        f'<caption style="text-align:left"><b>{_escaped(title)}</b></caption>'
        f"{head}<tbody>{cells}</tbody></table>{f'<ul>{items}</ul>' if items else ''}</div>"
    )


class Tabulated(ABC):
    """A result that shows as a title, a table and notes, in text and in a notebook."""

    @abstractmethod
    def _display(self) -> Display: ...

    def __repr__(self) -> str:
        title, rows, header, notes = self._display()
        return "\n".join([show(title), text_table(rows, header), *map(show, notes)])

    def _repr_html_(self) -> str:
        return html_table(*self._display())


def _row(tag: str, cells: Sequence[object]) -> str:
    inner = "".join(f'<{tag} style="text-align:left">{_escaped(cell)}</{tag}>' for cell in cells)
    return f"<tr>{inner}</tr>"


def _escaped(value: object) -> str:
    return escape(show(value))
