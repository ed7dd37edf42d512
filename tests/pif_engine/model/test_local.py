import json
from pathlib import Path

import jsonschema
import numpy as np
import pytest

from pif_engine import PifError, load_model
from pif_engine.model.applying import apply_model
from pif_engine.model.files import model_to_json
from pif_engine.model.local import LocalKnowledge, local_tables, read_local
from tests.support.matching import model_with

SCHEMA = json.loads((Path(__file__).parents[3] / "schemas" / "model.json").read_text())


def test_local_knowledge_reaches_its_links_and_turns_through_a_file(small_city, tmp_path, caplog):
    turn = int(small_city.lenient.links["first_turn"][12])
    start, end = 12, int(small_city.lenient.turns["to_link"][turn])
    a, b = small_city.link_id(start), small_city.link_id(end)
    local = LocalKnowledge({a: 0.5, "gone": 1}, {a: 2}, {b: 1.5}, {a: {b: -0.25, "gone": 1}, "gone": {b: 1}})
    (tmp_path / "model.json").write_bytes(model_to_json(model_with(local=local)))
    jsonschema.validate(json.loads((tmp_path / "model.json").read_text()), SCHEMA)
    usual, known = (apply_model(load_model(each), small_city) for each in (model_with(), tmp_path / "model.json"))
    assert (
        np.flatnonzero(known.links["log_prior"] == 0.5).tolist()
        == np.flatnonzero(known.sigma_factors == 2).tolist()
        == [start]
    )
    assert np.flatnonzero(known.links["per_m"] != usual.links["per_m"]).tolist() == [end]
    added = known.arcs["by_interval"] - usual.arcs["by_interval"]
    added -= (known.arcs["to_link"] == end) * 0.5 * usual.links["per_m"][end] * usual.links["covered_m"][end]
    assert {each: round(float(added[each]), 3) for each in np.flatnonzero(abs(added) > 1e-4)} == {turn: 0.25}
    assert not caplog.text


def test_a_model_of_another_map_brings_a_warning(small_city, caplog):
    local_tables(LocalKnowledge({"a": 1, "b": 1}), small_city)
    assert "only 0 of the 2 links" in caplog.text


@pytest.mark.parametrize(
    "document",
    [{"turn_weights": []}, {"turn_weights": {"a": 1}}, {"sigma_factors": {"a": 0}}, {"link_cost_factors": 1}],
)
def test_bad_local_knowledge_names_its_field(document):
    (field,) = document
    with pytest.raises(PifError, match=field):
        read_local(document)
