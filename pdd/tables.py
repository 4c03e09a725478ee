"""Tables for notebooks."""

from collections.abc import Iterable, Sequence
from html import escape

__all__ = ["html_table"]


def html_table(
    rows: Iterable[Sequence[object]], *, header: Sequence[str] = (), notes: Iterable[str] = ()
) -> str:
    """A table for an object's `_repr_html_`. All text is shown as it is typed.

    Args:
        rows: the cells. A float is shown with six digits.
        header: the columns' names. Without it, each row's first cell names that row.
        notes: sentences to put below the table.

    Returns:
        The HTML.

    Example:
        >>> html = html_table([("status", "converged"), ("rate", 38.2391)], notes=["In bit/s/Hz."])
    """
    head = f"<thead>{_row(header, len(header))}</thead>" if header else ""
    body = "".join(_row(row, 0 if header else 1) for row in rows)
    below = "".join(f"<p>{escape(note)}</p>" for note in notes)
    # These classes keep Jupyter's MathJax from reading text between dollar signs as a formula.
    table = f"<table>{head}<tbody>{body}</tbody></table>"
    return f'<div class="tex2jax_ignore mathjax_ignore">{table}{below}</div>'


def _row(cells: Sequence[object], headings: int) -> str:
    texts = [escape(f"{cell:.6g}" if isinstance(cell, float) else str(cell)) for cell in cells]
    tagged = [f"<th>{text}</th>" for text in texts[:headings]]
    tagged += [f"<td>{text}</td>" for text in texts[headings:]]
    return f"<tr>{''.join(tagged)}</tr>"
