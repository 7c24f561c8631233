"""The flat topic's columns, and the files of examples/connect just as `make connect` uses them."""

from pathlib import Path

from tools.reference import events

_EXAMPLES = Path(__file__).parents[2] / "examples" / "connect"


def tables() -> dict[str, str]:
    listings = {
        path.stem: f"```{path.suffix[1:]}\n{path.read_text(encoding='utf-8')}```\n"
        for path in (_EXAMPLES / "jdbc-sink.json", _EXAMPLES / "digest.sql")
    }
    return {"account_booking": events.output_table("account_booking"), **listings}
