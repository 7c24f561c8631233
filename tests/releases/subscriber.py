"""A subscriber that has a release's .avsc files, and none of fairfill's code."""

import json
from io import BytesIO

import fastavro
from fastavro.schema import fingerprint, to_parsing_canonical_form

from tests.releases.history import COMMITS, numbers, schemas_of

MARKER = b"\xc3\x01"  # Avro's single-object encoding starts with this, and then the schema's fingerprint.


class Subscriber:
    def __init__(self, version, *, earlier_too=True):
        """A release ships the files of the earlier ones as well, for blocks that use nothing newer."""
        earlier = [it for it in COMMITS if numbers(it) < numbers(version)] if earlier_too else []
        self._schemas = {}
        for folder in map(schemas_of, [*earlier, version]):
            for path in folder.glob("*.avsc"):
                schema = json.loads(path.read_bytes())
                digest = fingerprint(to_parsing_canonical_form(schema), "CRC-64-AVRO")
                self._schemas[MARKER + bytes.fromhex(digest)] = fastavro.parse_schema(schema)

    def read(self, value):
        body = BytesIO(value)
        frame = body.read(10)
        assert frame in self._schemas, "it was written under a schema that the release lacks"
        record = fastavro.schemaless_reader(body, self._schemas[frame])
        assert not body.read(), "the record goes on past its schema's end"
        return record
