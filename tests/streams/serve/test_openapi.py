"""The OpenAPI document is true, and its page works with no other site."""

import subprocess
import sys

import jsonschema
import pytest
import requests
import schemathesis
from hypothesis import given, settings
from hypothesis import strategies as st
from playwright.sync_api import expect

from tests.support.serving import post_match


def test_schemathesis_finds_no_fault(url_with_history, tmp_path):
    # A request can fit the schema and still be refused, as when its trace is off the map or its lists differ in length.
    options = ["--checks=all", "--exclude-checks=positive_data_acceptance", "--max-examples=40", "--seed=1"]
    command = [sys.executable, "-m", "schemathesis.cli", "run", f"{url_with_history}/openapi.json", *options]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=300)
    assert result.returncode == 0, result.stdout
    assert "Tested: 5" in result.stdout


def test_the_document_is_valid_openapi(url_with_history):
    schema = schemathesis.openapi.from_url(f"{url_with_history}/openapi.json")
    schema.validate()
    assert "10,000 coordinates" in schema.raw_schema["info"]["description"]


@pytest.fixture(scope="module")
def answer_validator(url):
    components = requests.get(f"{url}/openapi.json").json()["components"]
    answers = [{"$ref": f"#/components/schemas/{name}"} for name in ("MatchAnswer", "RefusalAnswer")]
    return jsonschema.Draft202012Validator({"oneOf": answers, "components": components})


@settings(max_examples=150, deadline=None, derandomize=True, database=None)
@given(data=st.data())
def test_any_trace_on_the_map_gets_an_answer_that_holds_together(town, url, answer_validator, data):
    """Schemathesis's coordinates nearly always miss the map, so they never reach the code that writes legs."""
    anywhere = st.tuples(st.integers(-100, 600), st.integers(-500, 100))
    places = data.draw(st.lists(st.sampled_from(sorted(town.places)) | anywhere, min_size=2, max_size=12))

    def for_each(values):
        return st.lists(values, min_size=len(places), max_size=len(places))

    optional = {
        "timestamps": for_each(st.sampled_from([0, 60, 120, 5000]) | st.integers(0, 200)).map(sorted),
        "radiuses": for_each(st.none() | st.floats(0, 1e300)),
        "bearings": for_each(st.none() | st.tuples(st.integers(0, 360), st.integers(0, 180))),
        "gaps": st.just("ignore"),
        "tidy": st.just(True),
        "overview": st.sampled_from(["full", "by_legs"]),
    }
    options = data.draw(st.fixed_dictionaries({}, optional=optional))
    answer = post_match(url, [town.lon_lat(place) for place in places], annotations=True, **options).json()
    answer_validator.validate(answer)
    assert answer["code"] in ("Ok", "NoMatch", "NoSegment")
    for number, matching in enumerate(answer.get("matchings", [])):
        points = [each for each in answer["tracepoints"] if each and each["matchings_index"] == number]
        assert [each["waypoint_index"] for each in points] == list(range(len(matching["legs"]) + 1))
        for leg in matching["legs"]:
            assert len(leg["annotation"]["nodes"]) == len(leg["annotation"]["distance"]) + 1 > 1


def test_the_page_can_try_its_example(url, page):
    page.goto(f"{url}/docs")
    page.get_by_text("Match a trace that is given in the URL").click()
    page.get_by_role("button", name="Try it out").click()
    page.get_by_role("button", name="Execute").click()
    expect(page.locator(".live-responses-table")).to_contain_text('"code": "Ok"')
