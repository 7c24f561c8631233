"""Reads a page as a person would."""

import re
from html.parser import HTMLParser

from tests.audit.runs import run


class Html(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.html, self.tags, self.attributes, self.rows, self.text = html, [], set(), [], ""
        self.in_cell = False
        self.feed(re.sub(r"(?s)<style>.*</style>", "", html))
        self.text = " ".join(self.text.split())
        self.rows = [[" ".join(cell.split()) for cell in row] for row in self.rows]

    def handle_starttag(self, tag, attrs):
        self.tags.append(tag)
        self.attributes.update(name for name, _ in attrs)
        if tag == "tr":
            self.rows.append([])
        elif tag in ("td", "th"):
            self.rows[-1].append("")
        self.in_cell = tag in ("td", "th") or (self.in_cell and tag != "small")

    def handle_endtag(self, tag):
        self.in_cell &= tag not in ("td", "th")

    def handle_data(self, data):
        self.text += data
        if self.in_cell:
            self.rows[-1][-1] += data

    def row(self, first):
        return next(row for row in self.rows if row[0] == first)


class Page(Html):
    """What `explain` writes of these records."""

    def __init__(self, records, *flags):
        done = run("explain", records, "--output", "-", *flags)
        assert done.exit_code == 0, done.stderr
        self.warnings = done.stderr
        super().__init__(done.stdout)
