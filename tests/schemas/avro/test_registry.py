"""How each answer is sorted, with answers that a sound registry cannot be made to give.

tests/consumer/kafka/test_registry.py runs against a real one.
"""

import base64
import threading

import pytest

from fairfill.schemas.avro.registry import Registry
from fairfill.schemas.errors import Refusal, RegistryUnavailable, SchemaRejected
from tools.registry import Gate

TEXT = '"string"'
PAGE = b"<html>\n" + b"Bad gateway\n" * 1000


def error(code):
    return int(str(code)[:3]), {"error_code": code, "message": "said the registry"}


OUTAGES = {
    "hang-up": None,
    "store error": error(50001),
    "proxy's page": (502, PAGE),
    "rate limit": error(42901),
    "request timeout": (408, b""),
    "redirect": (302, b""),
    "login page": (200, PAGE),
    "empty object": (200, {}),
    "no body": (200, b""),
}
NO_WORD_ON_THE_ID = {"proxy's 404": (404, PAGE), "password": error(401), "access": error(40301)}


@pytest.fixture
def gate():
    with Gate() as opened:
        yield opened


@pytest.mark.parametrize("case", OUTAGES | NO_WORD_ON_THE_ID)
def test_only_the_registrys_own_word_condemns_an_id_and_a_bad_answer_is_not_kept(gate, case):
    registry = Registry(gate.url, {})
    gate.answer = lambda _: (OUTAGES | NO_WORD_ON_THE_ID)[case]
    with pytest.raises(RegistryUnavailable, match=r"\Athe schema registry is unavailable: .{1,300}\Z"):
        registry.schema_texts(7)
    gate.answer = lambda _: (200, {"schema": TEXT})
    assert registry.schema_texts(7) == [TEXT]


@pytest.mark.parametrize("case", OUTAGES)
@pytest.mark.parametrize("failing", ["POST /subjects/t-value", "POST /subjects/t-value/versions"])
def test_registering_outlasts_an_outage(gate, case, failing):
    registry = Registry(gate.url, {})
    gate.answer = lambda request: OUTAGES[case] if request == failing else error(40401)
    with pytest.raises(RegistryUnavailable):
        registry.schema_id("t-value", TEXT)
    gate.answer = lambda request: (200, {"id": 7}) if request.endswith("versions") else error(40401)
    assert registry.schema_id("t-value", TEXT) == 7


def test_a_registry_that_never_answers_is_an_outage(gate):
    done = threading.Event()
    gate.answer = lambda _: done.wait() and None
    with pytest.raises(RegistryUnavailable, match="timed out"):
        Registry(gate.url, {"timeout": "0.05"}).schema_texts(7)
    done.set()


@pytest.mark.parametrize(
    ("answer", "cause"),
    [(error(40403), "has no schema 7"), ((200, {"schema": "{}", "schemaType": "JSON"}), "not Avro")],
)
def test_an_id_that_is_unknown_or_not_avro_is_refused(gate, answer, cause):
    gate.answer = lambda _: answer
    with pytest.raises(Refusal, match=cause) as caught:
        Registry(gate.url, {}).schema_texts(7)
    assert caught.value.reason == "unknown_schema"


def test_a_schema_that_is_there_already_needs_no_right_to_write(gate):
    found = 200, {"id": 7, "subject": "t-value", "version": 1, "schema": TEXT}
    gate.answer = lambda request: found if request == "POST /subjects/t-value" else error(40301)
    assert Registry(gate.url, {}).schema_id("t-value", TEXT) == 7


@pytest.mark.parametrize(
    ("code", "fix"), [(401, "credentials"), (40301, "grant access"), (404, "path"), (409, "not compatible")]
)
def test_a_refused_subject_is_named_with_the_fix(gate, code, fix):
    gate.answer = lambda request: error(code if request.endswith("versions") else 40403)
    with pytest.raises(SchemaRejected, match=f"subject t-value: .*said the registry; .*{fix}"):
        Registry(gate.url, {}).schema_id("t-value", TEXT)


def referring(text, *subjects):
    references = [{"name": subject, "subject": subject, "version": 1} for subject in subjects]
    return 200, {"id": ord(text), "version": 1, "subject": text, "schema": text, "references": references}


def test_references_come_once_each_and_ahead_of_their_users(gate):
    answers = {
        "GET /schemas/ids/7": referring("c", "b", "a"),
        "GET /subjects/b/versions/1": referring("b", "a"),
        "GET /subjects/a/versions/1": referring("a", "b"),
    }
    gate.answer = answers.get
    assert Registry(gate.url, {}).schema_texts(7) == ["a", "b", "c"]


@pytest.mark.parametrize(("code", "outcome"), [(40402, Refusal), (50001, RegistryUnavailable)])
def test_a_reference_that_is_gone_differs_from_one_that_is_out_of_reach(gate, code, outcome):
    gate.answer = lambda request: referring("b", "a") if "ids" in request else error(code)
    with pytest.raises(outcome):
        Registry(gate.url, {}).schema_texts(7)


def test_a_second_url_takes_over_and_properties_reach_the_client(gate):
    gate.answer = lambda _: None
    with Gate() as second:
        second.answer = lambda _: (200, {"schema": TEXT})
        properties = {"basic.auth.user.info": "desk:secret", "max.retries": "0", "cache.capacity": "5"}
        assert Registry(f"{gate.url}, {second.url}", properties).schema_texts(7) == [TEXT]
    assert second.authorization == f"Basic {base64.b64encode(b'desk:secret').decode()}"


@pytest.mark.parametrize(
    "url", ["localhost:8081", "http://", "httpx://localhost", "http://u:secret@localhost:x"]
)
def test_a_wrong_url_is_refused_at_once_and_not_shown(url):
    with pytest.raises(ValueError, match="must be like") as caught:
        Registry(url, {})
    assert "secret" not in str(caught.value)


@pytest.mark.parametrize(
    ("name", "value"), [("timeout", "3s"), ("timeout", "0"), ("max.retries", "-1"), ("colour", "")]
)
def test_a_wrong_property_is_named(gate, name, value):
    with pytest.raises(ValueError, match=name):
        Registry(gate.url, {name: value})
