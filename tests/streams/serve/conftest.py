from pathlib import Path

import pytest

from pif_engine import load_history
from tests.support.avenue import avenue
from tests.support.drawn import DrawnMap
from tests.support.serving import serving

HISTORY = Path(__file__).parents[1] / "cli" / "samples" / "history-v1.npz"


@pytest.fixture(scope="session")
def town():
    """Its cells are 20 m wide. The street from Y to Z joins no other."""
    return DrawnMap(
        """
        A-1---2-M---3--B----4----C
                       |
                       |
                       5
                       |
                       N
                       |
                       6
                       |
                       |
                       D
        |
        |
        |
        |
        |
        |
        |
        |
        |
        Y-7----8---9---Z
        """,
        ways={
            "AMBC": {"name": 'Rua "Alta" <b>', "maxspeed": "36"},
            "DNB": {"name": "Low Road", "maxspeed": "72"},
            "YZ": {},
        },
        cell_m=20,
    )


@pytest.fixture(scope="module")
def url(town):
    with serving(town.network) as address:
        yield address


@pytest.fixture(scope="module")
def history():
    """The avenue's link BC jams on workday mornings."""
    return load_history(HISTORY, avenue().network)


@pytest.fixture(scope="module")
def url_with_history(history):
    with serving(history.network, history) as address:
        yield address
