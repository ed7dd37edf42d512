import pytest

from tests.support.matching import Matched


@pytest.fixture(params=["in a file", "on a stream", "drawn backward"])
def matched(request):
    def match(drawn, fixes, **options):
        strategy = "lag" if request.param == "on a stream" else "viterbi"
        return Matched(
            drawn.backward() if request.param == "drawn backward" else drawn, fixes, strategy=strategy, **options
        )

    return match
