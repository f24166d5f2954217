"""The table of a campaign of single faults."""

from collections.abc import Sequence

from pnp_fdc.report.markup import Markup, note, tag
from pnp_fdc.results.fault_table import COLUMNS, Cell, Row, cells_of


def fault_table(rows: Sequence[Row]) -> list[Markup]:
    """Each cell carries its column's title, since on a phone a row becomes a card."""
    head = tag("thead", tag("tr", *(tag("th", title) for title in COLUMNS)))
    body = tag("tbody", *(tag("tr", *map(_cell, COLUMNS, cells)) for cells in cells_of(rows)))
    hint = (
        "Accused: from the fault to its repair. Others' limits: those of all other subsystems, "
        "from the fault on. Back in service: counted from the repair. For the report of one run, "
        "give its folder to pnp-fdc report."
    )
    return [tag("table", head, body, class_="faults"), note(hint)]


def _cell(title: str, cell: Cell) -> Markup:
    remark = [tag("small", cell.remark)] if cell.remark else []
    return tag("td", tag("span", cell.text, class_=cell.tone), *remark, data_title=title)
