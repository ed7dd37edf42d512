import os

import pytest


def pytest_configure():
    # The developer's own settings must not point a test at their cluster.
    for name in [name for name in os.environ if name.startswith("PIF_")]:
        if not name.startswith(("PIF_TEST_", "PIF_CACHE_DIR", "PIF_CHROMIUM")):
            del os.environ[name]


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """With `-n 3 --dist loadgroup`, each of these servers is then started by only one of the processes."""
    for item in items:
        for name in {"secure_kafka", "browser", "apicurio"}.intersection(item.fixturenames):
            item.add_marker(pytest.mark.xdist_group(name))


@pytest.fixture(scope="session")
def broker(tmp_path_factory):
    """HOST:PORT of an Apache Kafka that all tests share, so give topics and groups unique names."""
    from tests.support.kafka import any_kafka

    with any_kafka(tmp_path_factory.mktemp("kafka")) as address:
        yield address


@pytest.fixture(scope="module")  # Playwright runs an event loop, which must be gone before asyncio's tests.
def browser():
    from tests.support.browser import NO_CHROMIUM, chromium, find_chromium
    from tests.support.kafka import unavailable

    if not find_chromium():
        unavailable(NO_CHROMIUM)
    with chromium() as browser:
        yield browser


@pytest.fixture
def page(browser):
    from tests.support.browser import watched_page

    with watched_page(browser) as page:
        yield page


@pytest.fixture(scope="session")
def secure_kafka(tmp_path_factory):
    """A second broker, with TLS and SASL listeners."""
    from tests.support.secure_kafka import SecureKafka

    with SecureKafka(tmp_path_factory.mktemp("secure-kafka")).running() as kafka:
        yield kafka


@pytest.fixture(scope="session")
def apicurio(tmp_path_factory):
    """The URL of a real schema registry that all tests share."""
    from tests.support.apicurio import running_apicurio

    with running_apicurio(tmp_path_factory.mktemp("apicurio")) as url:
        yield url
