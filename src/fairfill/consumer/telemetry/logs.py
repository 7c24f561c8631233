"""Each log record is one line, of JSON for a collector or plain for a terminal, and shows no secret."""

import json
import logging
import math
from collections.abc import Iterable
from datetime import UTC, datetime
from typing import Any, TextIO

_DAMPED_S = 5.0
_STANDARD = {*vars(logging.makeLogRecord({})), "message", "asctime"}


def redacted(text: str, secrets: Iterable[str]) -> str:
    """Hides each secret, also where an error's text has escaped it or run it together on one line."""
    spellings = {
        spelling
        for secret in secrets
        for spelling in (secret, repr(secret)[1:-1], json.dumps(secret)[1:-1], " ".join(secret.split()))
        if spelling
    }
    for spelling in sorted(spellings, key=len, reverse=True):
        text = text.replace(spelling, "***")
    return text


class Formatter(logging.Formatter):
    def __init__(self, *, as_json: bool, secrets: Iterable[str] = ()) -> None:
        super().__init__()
        self._as_json = as_json
        self._secrets = list(secrets)

    def format(self, record: logging.LogRecord) -> str:
        moment = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")
        fields = {"message": record.getMessage()}
        fields |= {name: value for name, value in vars(record).items() if name not in _STANDARD}
        if record.exc_info:
            fields["traceback"] = self.formatException(record.exc_info)
        fields = {name: self._cleaned(value) for name, value in fields.items()}
        if self._as_json:
            return json.dumps(
                {"time": moment, "level": record.levelname.lower(), "logger": record.name} | fields
            )
        # Values are quoted, so that an id cannot forge a line or move the cursor.
        message, traceback = fields.pop("message"), fields.pop("traceback", "")
        message = message if message.isprintable() else repr(message)
        details = "".join(f" {name}={value!r}" for name, value in fields.items())
        return f"{moment[11:23]} {record.levelname:7} {message}{details}\n{traceback}".rstrip()

    def _cleaned(self, value: object) -> Any:
        if value is None or isinstance(value, int | float):
            return value
        if isinstance(value, list | tuple):
            return [self._cleaned(item) for item in value]
        return redacted(str(value), self._secrets)


class Damper(logging.Filter):
    """In an outage librdkafka reports each failed connection and each refused start, many times a second."""

    def __init__(self) -> None:
        super().__init__()
        self._last_shown = -math.inf

    def filter(self, record: logging.LogRecord) -> bool:
        if record.levelno < logging.WARNING or not record.getMessage().startswith(("FAIL [", "GETPID [")):
            return True
        if 0 <= record.created - self._last_shown < _DAMPED_S:
            return False
        self._last_shown = record.created
        return True


def configure(stream: TextIO, level: str, secrets: Iterable[str]) -> None:
    handler = logging.StreamHandler(stream)
    handler.setFormatter(Formatter(as_json=not stream.isatty(), secrets=secrets))
    if level != "debug":
        handler.addFilter(Damper())
    # Other libraries log request URLs at INFO, and a URL may contain a password.
    logging.basicConfig(handlers=[handler], level=logging.WARNING, force=True)
    logging.getLogger("fairfill").setLevel(level.upper())
    logging.captureWarnings(True)
