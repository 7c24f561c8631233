"""A broker's side of FIX, made with simplefix so that fairfill's codec never checks itself."""

from decimal import Decimal

import simplefix

DAY = "20261214"


def pairs(text):
    return [tuple(field.split("=", 1)) for field in text.split("|") if field]


def message(fields, version="4.4"):
    built = simplefix.FixMessage()
    built.append_pair(8, "FIXT.1.1" if version == "T" else f"FIX.{version}")
    for tag, value in pairs(fields) if isinstance(fields, str) else fields:
        built.append_pair(tag, value)
    return built.encode()


def report(changes="", more="", version="4.4", day=DAY):
    """A fill of 100 at 10. `changes` sets tags, or drops those it leaves empty; `more` goes at the end."""
    usual = f"35=8|49=BROKER|56=NORTH|34=2|52={day}-15:00:01|37=o|17=x1|150=F|39=1|55=ACME|54=1|32=100|31=10"
    fields = dict(pairs(f"{usual}|60={day}-15:00:00|{changes}"))
    return message([*((tag, value) for tag, value in fields.items() if value), *pairs(more)], version)


class Instruction:
    """A 35=J as simplefix reads it."""

    def __init__(self, raw):
        parser = simplefix.FixParser()
        parser.append_buffer(raw)
        parsed = parser.get_message()
        assert parsed.encode() == raw, "the length, the checksum or the framing is wrong"
        self.fields = [(int(tag), value.decode()) for tag, value in parsed.pairs]

    def all(self, tag):
        return [value for each, value in self.fields if each == tag]

    def __getitem__(self, tag):
        [value] = self.all(tag) or [None]
        return value

    def total(self, tag):
        return sum(map(Decimal, self.all(tag)))

    def entries(self):
        found = []
        for tag, value in self.fields[:-1]:
            if tag == 79:
                found.append([])
            if found:
                found[-1].append(f"{tag}={value}")
        return ["|".join(entry) for entry in found]
