import json
from pathlib import Path

import jsonschema
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pif_engine import PifError, load_model, match
from pif_engine.model.doubts import DOUBTS
from pif_engine.model.features import FEATURES
from pif_engine.model.files import RANGES, model_fingerprint, model_from_json, model_to_json
from pif_engine.model.presets import PRESETS
from tests.support.drawn import DrawnMap
from tests.support.matching import model_with

SCHEMA = json.loads((Path(__file__).parents[3] / "schemas" / "model.json").read_text())
DRAWN = DrawnMap("A-1-B-2-C\n    |\n    D", ["ABC", "BD"], cell_m=30)


def model_text(**fields):
    return json.dumps({"format": "pif-model", "version": 1, **fields}).encode()


@pytest.mark.parametrize("name", PRESETS)
def test_presets_round_trip_and_fit_the_schema(name, tmp_path):
    path = tmp_path / "model.json"
    path.write_bytes(model_to_json(PRESETS[name]))
    jsonschema.validate(json.loads(path.read_text()), SCHEMA)
    assert load_model(path) == PRESETS[name]


def test_the_schema_states_the_limits_that_are_enforced():
    fields = SCHEMA["properties"]
    assert {
        name: (field["minimum"], field["maximum"]) for name, field in fields.items() if "minimum" in field
    } == RANGES
    assert fields["weights"]["propertyNames"]["enum"] == list(FEATURES)
    assert fields["doubts"]["propertyNames"]["enum"] == list(DOUBTS)


def test_a_file_of_version_1_opens():
    model = load_model(Path(__file__).parent / "samples" / "model-v1.json")
    assert (model.sigma_m, model.weights["left_turns"], model.local.link_priors) == (12.5, -0.8, {"1:65:66": 0.5})


def test_a_version_1_model_that_handled_outliers_gets_the_doubts_that_replaced_those_rules():
    model = model_from_json(model_text(max_outliers=5, weights={"u_turns": -3.5}))
    assert (model.doubts, model.weights["u_turns_after_stop"]) == (PRESETS["default"].doubts, 2.5)
    assert model_from_json(model_text()).doubts == model_from_json(model_text(version=2, max_outliers=5)).doubts == {}


def test_a_file_of_version_2_opens():
    model = load_model(Path(__file__).parent / "samples" / "model-v2.json")
    assert (model.doubts["wrong_way"], model.weights["surge"], model.max_outliers) == (-7, -4, 5)


def test_a_file_of_version_3_opens():
    model = load_model(Path(__file__).parent / "samples" / "model-v3.json")
    assert (model.offset_memory_seconds, model.lane_width_m, model.weights["barriers"]) == (20, 3.5, -8)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_on_windows_opens(encoding):
    assert model_from_json(model_text(name="é").decode().encode(encoding)).name == "é"


def test_the_fingerprint_follows_the_content_and_not_the_name():
    fingerprints = [model_fingerprint(model_with(**change)) for change in ({}, {"sigma_m": 9.5})]
    renamed = model_from_json(model_to_json(PRESETS["default"]).replace(b'"default"', b'"mine"'))
    assert model_fingerprint(renamed) == fingerprints[0] != fingerprints[1]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (b"{", "not JSON"),
        (b"[]", '"format": "pif-model"'),
        (model_text(version=4), "version 4"),
        (model_text(doubts={"ghost": -1}), "unknown doubt 'ghost'"),
        (model_text(doubts={"jump": 1}), "from -10000 to 0"),
        (model_text(sigma=3), "unknown field 'sigma'"),
        (model_text(sigma_m=-1), "sigma_m must be a number from"),
        (model_text(max_states=2.5), "whole number"),
        (model_text(weights={"lefts": 1}), "unknown feature 'lefts'"),
        (model_text(backward="never"), "monotone, allow, forbid"),
        (model_text(local={"link_priors": {"a": "b"}}), "link_priors"),
    ],
)
def test_bad_files_name_the_cause(text, cause, tmp_path):
    (tmp_path / "bad.json").write_bytes(text)
    with pytest.raises(PifError, match=f"bad.json: .*{cause}"):
        load_model(tmp_path / "bad.json")


def test_an_unknown_name_lists_the_presets():
    with pytest.raises(PifError, match="shortest-path"):
        load_model("shortest")


NUMBERS = st.floats(-100, 100) | st.integers(0, 100) | st.sampled_from([0.01, 0.1, 1000, 10_000, -10_000, 1e12])
VALUES = NUMBERS | st.none() | st.booleans() | st.sampled_from(["allow", "forbid", "", [], {}])


@settings(derandomize=True, deadline=None, max_examples=400)
@given(
    st.dictionaries(st.sampled_from(sorted(SCHEMA["properties"])), VALUES, max_size=3),
    st.dictionaries(st.sampled_from(FEATURES), NUMBERS, max_size=4),
    st.dictionaries(st.sampled_from(DOUBTS), st.floats(-40, 0) | st.just(-10_000)),
)
def test_any_model_that_loads_can_match(fields, weights, doubts):
    try:
        model = model_from_json(model_text(**{"weights": weights, "doubts": doubts, **fields}))
    except PifError:
        return
    result = match(DRAWN.network, DRAWN.fixes(["1", "1", (900, 900), "2", "1"], 10), strategy="lag", model=model)
    assert [0 <= position["probability"] <= 1 for position in result.positions] == [True] * 5
