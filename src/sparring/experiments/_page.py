"""One HTML page that needs no other file. All text passes through `escape`."""

import base64
from html import escape

from sparring.experiments._tables import Table

MARK = '<meta name="generator" content="sparring report">'
_HEAD = f"""<!doctype html>
<html lang="en"><meta charset="utf-8">{MARK}
<meta name="viewport" content="width=device-width, initial-scale=1">
<style>
body {{ font: 15px/1.5 system-ui, sans-serif; max-width: 1100px; margin: 2em auto; padding: 0 1em }}
h2 {{ border-top: 1px solid #ccc; margin-top: 2em; padding-top: 1em }}
p {{ max-width: 50em }}
img {{ max-width: 100% }}
div {{ overflow-x: auto; margin: 1em 0 }}
table {{ border-collapse: collapse; font-size: 14px; font-variant-numeric: tabular-nums }}
th, td {{ padding: .25em .7em; text-align: right; border-bottom: 1px solid #e6e6e6 }}
.numbers td {{ white-space: nowrap }}
th:first-child, td:first-child, .words th, .words td {{ text-align: left }}
</style>"""


class Page:
    def __init__(self, title: str) -> None:
        self._parts = [_HEAD, f"<title>{escape(title)}</title>"]
        self.add("h1", title)

    def add(self, tag: str, text: str) -> None:
        self._parts.append(f"<{tag}>{escape(text)}</{tag}>")

    def add_markup(self, html: str) -> None:
        """The caller has escaped the text in it."""
        self._parts.append(html)

    def add_image(self, png: bytes, description: str) -> None:
        data = base64.b64encode(png).decode()
        self._parts.append(f'<img alt="{escape(description)}" src="data:image/png;base64,{data}">')

    def add_table(self, table: Table, of_numbers: bool = True) -> None:
        rows = [
            "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in row)
            for tag, row in zip(["th", *["td"] * len(table)], table, strict=False)
        ]
        kind = "numbers" if of_numbers else "words"
        self._parts.append(f'<div><table class="{kind}"><tr>{"</tr><tr>".join(rows)}</tr></table></div>')

    def html(self) -> bytes:
        return "\n".join([*self._parts, "</html>\n"]).encode(errors="replace")
