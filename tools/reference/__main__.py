"""Brings the generated tables of the manual up to date."""

from tools.reference.pages import FOLDER, TABLES, refreshed

for name, tables in TABLES.items():
    path = FOLDER / name
    before = path.read_text(encoding="utf-8")
    after = refreshed(before, tables())
    if after != before:
        path.write_text(after, encoding="utf-8")
        print(f"Rewrote docs/reference/{name}")
