"""A fit's summary as HTML, for notebooks."""

from collections.abc import Hashable, Iterable, Mapping
from html import escape
from typing import Any

from xsfa.model.results.summary import MODE_COLUMNS, Summary

_LONGEST_ATTR = 300

# Text takes the page's colour and the rest is translucent, so that any theme suits it.
_STYLE = """<style>
.xsfa-fit {max-width: 72em; width: fit-content; line-height: 1.45; overflow-wrap: anywhere}
.xsfa-fit .xsfa-title {font-weight: 600; padding: .2em 0; border-bottom: 1px solid #8888}
.xsfa-fit .xsfa-rows {display: grid; margin: .5em 0;
  grid-template-columns: fit-content(30%) minmax(0, 1fr)}
.xsfa-fit .xsfa-modes {grid-template-columns: fit-content(30%) auto auto minmax(0, 1fr)}
.xsfa-fit [role=row] {display: contents}
.xsfa-fit [role=row] > span {padding: .1em 1.2em .1em .4em; white-space: pre-wrap}
.xsfa-fit [role$=header] {opacity: .7}
.xsfa-fit .xsfa-modes [role=row]:nth-child(even) > span {background: #8882}
.xsfa-fit .xsfa-modes [role=row] > :nth-child(2) {text-align: right}
.xsfa-fit .xsfa-note {margin: .5em 0; padding: .3em .7em; border-left: 3px solid #d98e04;
  background: #d98e0420; max-width: 52em}
.xsfa-fit summary {cursor: pointer; display: list-item; opacity: .7; padding-left: .4em}
</style>"""


def summary_html(summary: Summary, attrs: Mapping[Hashable, Any]) -> str:
    """Lay out a summary and the array's attrs. All of their text stays text."""
    header = _row(MODE_COLUMNS, "columnheader", "columnheader")
    modes = "".join(_row(mode, "cell") for mode in summary.modes)
    parts = [
        f'<div class="xsfa-title">{escape(summary.title[1:-1])}</div>',
        _facts(summary.facts),
        f'<div class="xsfa-rows xsfa-modes" role="table">{header}{modes}</div>',
        *(f'<div class="xsfa-note">{escape(note)}</div>' for note in summary.notes),
    ]
    if attrs:
        rows = _facts((str(name), _shortened(str(value))) for name, value in attrs.items())
        parts.append(f"<details><summary>attributes ({len(attrs)})</summary>{rows}</details>")
    # These classes keep MathJax 2 and 3 from typesetting a label such as $x_1$.
    return f'<div class="xsfa-fit tex2jax_ignore mathjax_ignore">{_STYLE}{"".join(parts)}</div>'


def _facts(facts: Iterable[tuple[str, str]]) -> str:
    rows = "".join(_row(fact, "rowheader") for fact in facts)
    return f'<div class="xsfa-rows" role="table">{rows}</div>'


def _row(cells: tuple[str, ...], first_role: str, role: str = "cell") -> str:
    spans = (
        f'<span role="{role if column else first_role}">{escape(cell)}</span>'
        for column, cell in enumerate(cells)
    )
    return f'<div role="row">{"".join(spans)}</div>'


def _shortened(text: str) -> str:
    return text if len(text) <= _LONGEST_ATTR else f"{text[:_LONGEST_ATTR]}…"
