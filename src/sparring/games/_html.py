"""A drawing as a table of HTML, for notebooks."""

from html import escape

from sparring.games._rules import Drawing

PLAYER_COLOURS = ("#c0302a", "#1f62c4", "#18794e", "#8445bc", "#b85c00", "#0b7a85", "#b0307c", "#6b5330")
_COLOURS = {None: "#23252b"} | dict(enumerate(PLAYER_COLOURS))
_CELL = "width:2em;height:2em;padding:0;text-align:center;font-weight:600"
_CELL += ";border:1px solid #b9b19c;background:#fbf8ef"
_LABEL = "padding:0 .4em;text-align:center;border:0;background:none;opacity:.6;font-weight:400"


def drawing_as_html(drawing: Drawing, status: str) -> str:
    rows = [["", *drawing.column_labels]] if drawing.column_labels else []
    lines = ["".join(map(_label, labels)) for labels in rows]
    for row, texts in enumerate(drawing.cells):
        cells = [_label(drawing.row_labels[row] if drawing.row_labels else "")]
        for column, text in enumerate(texts):
            colour = _COLOURS[drawing.owners.get((row, column))]
            cells.append(
                f'<td style="{_CELL};color:{colour}">{"" if text == "." else escape(str(text))}</td>'
            )
        lines.append("".join(cells))
    table = "".join(f'<tr style="background:none">{line}</tr>' for line in lines)
    notes = escape("\n".join([*map(str, drawing.notes), status]))
    return f'<table style="border-collapse:collapse">{table}</table><pre>{notes}</pre>'


def _label(text: str) -> str:
    return f'<th style="{_LABEL}">{escape(str(text))}</th>'
