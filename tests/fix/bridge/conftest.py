import pytest

from tests.fix.bridge.firm import Firm


@pytest.fixture
def firm(deployment, topic_prefix):
    return Firm(deployment, topic_prefix)
