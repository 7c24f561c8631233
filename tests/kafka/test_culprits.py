"""A refused property is named as data, so that the command line can say where it was set."""

import pytest

from fairfill.kafka.connection import Connection, PropertyError

HARMLESS = {"client.rack": "a", "linger.ms": "3"}


@pytest.mark.parametrize(
    ("properties", "culprit"),
    [
        ({"lingers": "1"}, "lingers"),
        ({"compression.type": "zip"}, "compression.type"),  # The client calls it compression.codec.
        ({"max.in.flight.requests.per.connection": "6"}, "max.in.flight.requests.per.connection"),
        ({"lingers": "1", "compression.type": "zip"}, "lingers"),
        ({"security.protocol": "tls"}, "security.protocol"),
        ({"security.protocol": "ssl", "ssl.ca.location": "none.pem"}, "ssl.ca.location"),
        ({"security.protocol": "sasl_ssl", "sasl.mechanism": "SCRAM"}, "sasl.mechanism"),
    ],
)
def test_the_kafka_property_at_fault_is_found_among_others(properties, culprit):
    with pytest.raises(PropertyError) as raised:
        Connection("unused", HARMLESS | properties).check_properties()
    assert raised.value.name == culprit


def test_of_two_missing_files_the_one_that_the_client_objects_to_is_named():
    files = {"ssl.key.location": "none.key", "ssl.ca.location": "none.pem"}
    with pytest.raises(PropertyError, match=r"the file that ssl\.ca\.location names") as raised:
        Connection("unused", {"security.protocol": "ssl"} | files).check_properties()
    assert raised.value.name == "ssl.ca.location"


def test_the_registry_property_at_fault_is_found_though_its_name_contains_another():
    properties = {"timeout": "5", "timeouts": "5"}
    with pytest.raises(PropertyError) as raised:
        Connection("unused", registry_url="http://127.0.0.1", registry_properties=properties).wire()
    assert raised.value.name == "timeouts"
