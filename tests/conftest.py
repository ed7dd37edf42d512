import os

import pytest


def pytest_configure():
    # The developer's own settings must not point a test at their cluster.
    for name in [name for name in os.environ if name.startswith("PIF_")]:
        if not name.startswith(("PIF_TEST_", "PIF_CACHE_DIR", "PIF_CHROMIUM")):
            del os.environ[name]


@pytest.fixture(scope="session")
def broker(tmp_path_factory):
    """HOST:PORT of an Apache Kafka that all tests share, so give topics and groups unique names."""
    from tests.support.kafka import any_kafka

    with any_kafka(tmp_path_factory.mktemp("kafka")) as address:
        yield address
