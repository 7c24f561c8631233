import json
import logging
import sys

import pytest

from fairfill.consumer.telemetry.logs import Damper, Formatter, redacted

SECRET = 'two  spaces, a \\ and a "quote"\n'


def line(message, *, as_json=True, exc_info=None, **fields):
    record = logging.makeLogRecord(
        {"name": "fairfill", "levelname": "INFO", "msg": message, "exc_info": exc_info} | fields
    )
    record.created = 1.5
    return Formatter(as_json=as_json, secrets=[SECRET]).format(record)


def test_a_record_is_one_line_of_json_with_its_fields():
    assert json.loads(line("booked", block="ES|north", partitions=[0, 1], conflate=False, account=None)) == {
        "time": "1970-01-01T00:00:01.500+00:00",
        "level": "info",
        "logger": "fairfill",
        "message": "booked",
        "block": "ES|north",
        "partitions": [0, 1],
        "conflate": False,
        "account": None,
    }


@pytest.mark.parametrize("as_json", [True, False])
def test_users_text_cannot_forge_a_line_or_move_the_cursor(as_json):
    hostile = "a\nERROR forged\x1b[2J\u2028\ud800"
    assert line(hostile, block=hostile, as_json=as_json).isprintable()


@pytest.mark.parametrize("as_json", [True, False])
def test_a_secret_is_hidden_in_the_message_the_fields_and_the_traceback(as_json):
    try:
        raise KeyError(SECRET)
    except KeyError as fault:
        shown = line(SECRET, as_json=as_json, exc_info=sys.exc_info(), cause=fault, causes=[SECRET])
    assert "spaces" not in shown
    assert shown.count("***") == 4


@pytest.mark.parametrize("spell", [str, repr, json.dumps, lambda text: " ".join(text.split())])
def test_a_secret_is_hidden_however_an_error_spells_it(spell):
    assert redacted(spell(SECRET), [SECRET]).strip("'\"") == "***"


def test_a_secret_within_another_leaves_nothing_of_the_longer():
    assert redacted("user:pass", ["pass", "user:pass", " "]) == "***"


def test_failed_connections_are_logged_once_in_five_seconds_and_nothing_else_is_held_back():
    damper = Damper()

    def passes(message, at):
        return damper.filter(logging.makeLogRecord({"msg": message, "levelno": logging.ERROR, "created": at}))

    assert [at for at in range(100, 112) if passes("FAIL [fairfill#consumer-1] refused", at)] == [
        100,
        105,
        110,
    ]
    assert not passes("GETPID [fairfill#producer-2] failed", 111)
    assert passes("TXNERR [fairfill#producer-2] failed", 111)
