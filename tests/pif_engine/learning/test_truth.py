import json

import numpy as np
import pytest

from pif_engine import PifError
from pif_engine.learning.labels import label
from pif_engine.learning.partition import lattice_weights, marginals
from pif_engine.learning.reference import reference_by_matching
from pif_engine.learning.traces import all_phases, fold_numbers, ordered, subset, thin
from pif_engine.learning.trellis import build_trellis, layer_of_paths
from pif_engine.learning.true_routes import read_routes
from pif_engine.tracking.matcher import Matcher
from tests.support.known_drivers import drive, true_reference
from tests.support.matching import model_with


@pytest.fixture(scope="module")
def fleet(small_city):
    return drive(small_city, vehicles=4, interval_s=2, noise_m=2)


@pytest.mark.parametrize("has_routes", [False, True])
def test_the_reference_puts_fixes_where_the_simulator_did(small_city, fleet, has_routes):
    fixes, order = ordered(fleet.fixes), np.argsort(fleet.fixes.vehicles, kind="stable")
    reference = true_reference(small_city, fleet) if has_routes else reference_by_matching(small_city, fixes)
    pieces = reference.pieces[reference.pieces_at(reference.along_m)]
    is_right = pieces["link"] == fleet.true_links[order][reference.sources]
    errors_m = (
        reference.along_m - pieces["along_m"] + pieces["start_m"] - fleet.true_offsets_m[order][reference.sources]
    )
    assert is_right.sum() > 0.93 * len(fixes)
    assert np.median(np.abs(errors_m[is_right])) < 2.5


def test_true_paths_that_the_search_missed_are_added(small_city, fleet):
    reference, added = true_reference(small_city, fleet), []
    for paths_per_state in (1, 16):
        model = model_with("simple", paths_per_state=paths_per_state, path_beam=15)
        matcher = Matcher(small_city, model, "viterbi", keep_lattices=True)
        found = build_trellis(matcher, reference.fixes, all_phases(reference.fixes, 90))
        trellis, evidence, added_count, _ = label(small_city.graph, reference, found, allow_u_turns=False)
        is_true = evidence.paths == 0
        assert layer_of_paths(trellis)[is_true].tolist() == np.flatnonzero(trellis.layers["path_count"]).tolist()
        assert marginals(trellis, lattice_weights(trellis).plus(evidence))[1].paths[is_true] == pytest.approx(1)
        added.append(added_count)
    assert added[0] > 2 * added[1]


def test_thinning_keeps_one_fix_in_each_interval(fleet):
    fixes = ordered(fleet.fixes.take(np.tile(np.arange(len(fleet.fixes)), 2)))
    kept = fixes.take(thin(fixes, 30, 0.5))
    assert len(fixes) == len(fleet.fixes)
    assert np.diff(kept.values["time"][kept.vehicles == 2])[1:] == pytest.approx(30)


def test_folds_are_whole_tracks_or_else_stretches_that_no_step_crosses(fleet):
    fixes = ordered(fleet.fixes)
    assert len(set(zip(fixes.vehicles, fold_numbers(fixes, 3), strict=True))) == 4
    one = fixes.take(fixes.vehicles == 0)
    assert fold_numbers(one, 3).tolist() == [0] * 300 + [1] * 300 + [2] * 300
    assert subset(one, fold_numbers(one, 3) != 1).vehicles.tolist() == [0] * 300 + [1] * 300


def feature(coordinates, kind="LineString", **properties):
    return {"type": "Feature", "properties": properties, "geometry": {"type": kind, "coordinates": coordinates}}


def test_routes_may_have_parts_heights_and_numbers_for_ids(tmp_path):
    line = [[1, 2, 30], [3, 4, 31]]
    features = [feature(line, vehicle_id=7), feature([line, line], "MultiLineString", vehicle_id="7")]
    (tmp_path / "r.geojson").write_text(json.dumps({"features": features}), encoding="utf-8-sig")
    assert [part.tolist() for part in read_routes(tmp_path / "r.geojson")["7"]] == [[[1, 2], [3, 4]]] * 3


@pytest.mark.parametrize(
    ("document", "cause"),
    [
        ([], "not a GeoJSON FeatureCollection"),
        (feature([[1, 2], [3, 4]]), "feature 1 must be"),
        (feature([1, 2], "Point", vehicle_id="a"), "feature 1 must be"),
        (feature([[500_000, 4e6], [500_100, 4e6]], vehicle_id="a"), "in degrees"),
        (feature([[1, None], [3, 4]], vehicle_id="a"), "in degrees"),
    ],
)
def test_bad_routes_name_the_cause(tmp_path, document, cause):
    (tmp_path / "r.geojson").write_text(json.dumps(document))
    with pytest.raises(PifError, match=cause):
        read_routes(tmp_path / "r.geojson")
