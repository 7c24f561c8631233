"""Confluent Schema Registry, with its answers sorted into "never" and "not now"."""

import re
from collections.abc import Mapping
from urllib.parse import urlsplit

from confluent_kafka.schema_registry import Schema, SchemaRegistryClient
from confluent_kafka.schema_registry.error import SchemaRegistryError

from fairfill.schemas.avro.wire import SchemaId
from fairfill.schemas.errors import Refusal, RegistryUnavailable, SchemaRejected, quoted

_NO_SUBJECT, _NO_VERSION, _NO_SCHEMA = 40401, 40402, 40403
_MAX_REFERENCES = 100
_NUMBERS = re.compile(r"timeout|max\.retries|retries\..*\.ms|cache\..*")
# The caller retries, and must go on polling Kafka meanwhile.
_DEFAULTS = {"timeout": 3, "max.retries": 0}
_FIXES = {
    401: "check the credentials in --schema-registry-property",
    403: "grant access to it, or register the .avsc file beforehand",
    404: "check the path in --schema-registry-url",
    409: "it holds a schema that fairfill's is not compatible with",
}


class Registry:
    def __init__(self, url: str, properties: Mapping[str, str]) -> None:
        """Raises ValueError or OSError for a setting that the client cannot use."""
        _check_urls(url)
        typed = {name: _typed(name, value) for name, value in properties.items()}
        self._client = SchemaRegistryClient({"url": url, **_DEFAULTS, **typed})

    def schema_id(self, subject: str, text: str) -> int:
        """Looks before it registers, so that read access is enough where schemas are put in beforehand."""
        schema = Schema(text, "AVRO")
        try:
            try:
                found = self._client.lookup_schema(subject, schema).schema_id
            except SchemaRegistryError as error:
                if error.http_status_code != 404:
                    raise
                found = self._client.register_schema(subject, schema)
            if type(found) is not int or not 0 <= found < 2**31:
                raise ValueError("its answer has no schema id")
        except SchemaRegistryError as error:
            status = error.http_status_code
            if 400 <= status < 500 and status not in (408, 429):
                fix = f"; {_FIXES[status]}" if status in _FIXES else ""
                raise SchemaRejected(
                    f"the schema registry refuses subject {subject}: {_cause(error)}{fix}"
                ) from None
            raise self._unavailable(error) from None
        except Exception as error:  # The client lets its HTTP library's errors through.
            raise self._unavailable(error) from None
        return found

    def schema_texts(self, schema_id: SchemaId) -> list[str]:
        """Returns the schemas that this one refers to, each ahead of those that use it, and last itself."""
        try:
            if isinstance(schema_id, int):
                schema = self._client.get_schema(schema_id)
            else:
                schema = self._client.get_schema_by_guid(str(schema_id))
            return self._with_references(schema_id, schema, set())
        except Refusal:
            raise
        except SchemaRegistryError as error:
            # Only the registry's own word counts: a proxy's 404 or a lapsed password says nothing of the id.
            if error.error_code == _NO_SCHEMA:
                raise Refusal("unknown_schema", f"the registry has no schema {schema_id}") from None
            if error.error_code in (_NO_SUBJECT, _NO_VERSION):
                raise Refusal(
                    "unknown_schema", f"schema {schema_id} refers to one that is gone: {_cause(error)}"
                ) from None
            raise self._unavailable(error) from None
        except Exception as error:
            raise self._unavailable(error) from None

    def _with_references(self, schema_id: SchemaId, schema: Schema, seen: set[tuple[str, int]]) -> list[str]:
        if not schema.schema_str:
            raise ValueError("its answer has no schema")
        if schema.schema_type not in (None, "AVRO"):
            raise Refusal("unknown_schema", f"schema {schema_id} is {quoted(schema.schema_type)}, not Avro")
        texts = []
        for reference in schema.references or ():
            place = reference.subject or "", reference.version or 0
            if place in seen:
                continue
            seen.add(place)
            if len(seen) > _MAX_REFERENCES:
                raise Refusal("unknown_schema", f"schema {schema_id} has over {_MAX_REFERENCES} references")
            referred = self._client.get_version(*place, deleted=True).schema
            texts += self._with_references(schema_id, referred, seen)
        return [*texts, schema.schema_str]

    def _unavailable(self, error: Exception) -> RegistryUnavailable:
        # The client keeps whatever came with a 200, and would give a proxy's nonsense back for ever.
        self._client.clear_caches()  # type: ignore[no-untyped-call]
        return RegistryUnavailable(f"the schema registry is unavailable: {_cause(error)}")


def _check_urls(urls: str) -> None:
    """The client finds these faults only when it sends, where they would pass for an endless outage."""
    for url in urls.split(","):
        try:
            parts = urlsplit(url.strip())
            sound = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
        except ValueError:
            sound = False
        if not sound:
            # The text is left out: it may hold a password.
            raise ValueError("the URL must be like http://HOST:PORT or https://HOST/PATH")


def _typed(name: str, value: str) -> str | float:
    if not _NUMBERS.fullmatch(name):
        return value
    if not re.fullmatch(r"[0-9]{1,12}(\.[0-9]+)?", value.strip()):
        raise ValueError(f"{name} must be a number, not {quoted(value)}")
    if name == "timeout" and not float(value):
        raise ValueError("timeout must be more than 0 seconds")
    return float(value)


def _cause(error: Exception) -> str:
    """The cause is cut to one short line, since a proxy may answer with a whole page."""
    if isinstance(error, SchemaRegistryError):
        said = f"HTTP {error.http_status_code}, {error.error_message}"
    else:
        said = str(error) or type(error).__name__
    return " ".join(said.split())[:300]
