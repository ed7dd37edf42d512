from dataclasses import replace

import numpy as np
import pytest

from pif_engine import PifError, load_model
from pif_engine.evaluation.measures import measure
from pif_engine.fixes import FixBatch
from pif_engine.learning.places import Places
from pif_engine.learning.traces import all_phases, ordered, thinned_tracks
from pif_engine.learning.training import TrainingOptions, train
from pif_engine.learning.weights import Effort
from pif_engine.learning.withheld import withheld_score
from pif_engine.model.applying import apply_model
from tests.support.known_drivers import drive, true_reference, true_routes

NOISE_M = 8.0
WEIGHTS_ONLY = TrainingOptions(learns_local=False, effort=Effort(rounds=3))


@pytest.fixture(scope="module")
def fleet(small_city):
    return drive(small_city, vehicles=50, noise_m=NOISE_M)


@pytest.fixture(scope="module")
def path_misses(small_city):
    unseen = true_reference(small_city, drive(small_city, vehicles=30, noise_m=NOISE_M, seed=1))
    tracks = all_phases(unseen.fixes, 60)
    return lambda model: measure(small_city, model, unseen, tracks)["viterbi"].figures()["path_misses"]


def poor_start(name):
    """Three times the noise, and a liking for turns."""
    model = load_model(name)
    turns = {feature: 0.5 for feature in ("left_turns", "right_turns") if feature in model.weights}
    # The known drivers keep to the centre line of even a wide road.
    return replace(model, sigma_m=3 * NOISE_M, lane_width_m=0.0, weights={**model.weights, **turns})


@pytest.mark.parametrize("name", ["simple", "complex", "default"])
def test_em_recovers_known_drivers_from_a_poor_start(small_city, fleet, path_misses, name):
    start, routes = poor_start(name), true_routes(small_city, fleet)
    em = train(small_city, fleet.fixes, start, WEIGHTS_ONLY)
    maxll = train(small_city, fleet.fixes, start, replace(WEIGHTS_ONLY, routes=routes))
    assert (em.method, maxll.method) == ("em", "maxll")
    assert em.model.sigma_m == pytest.approx(NOISE_M, rel=0.15)
    assert path_misses(em.model) < min(path_misses(maxll.model) + 0.02, path_misses(start))
    if name != "simple":
        for weights in (em.model.weights, maxll.model.weights):
            assert weights["left_turns"] < weights["right_turns"] < 0


def test_em_finds_the_opposite_taste_in_turns(small_city):
    fixes = drive(small_city, left_s=3, right_s=25, vehicles=30).fixes
    weights = train(small_city, fixes, load_model("complex"), WEIGHTS_ONLY).model.weights
    assert weights["right_turns"] < weights["left_turns"] - 0.5


def test_dense_traces_are_their_own_truth(small_city):
    fixes = drive(small_city, vehicles=8, interval_s=2, noise_m=4).fixes
    result = train(small_city, fixes, poor_start("complex"), WEIGHTS_ONLY)
    assert result.method == "maxll"
    assert result.fit.added_count < 0.05 * result.fit.step_count
    assert result.model.sigma_m < 6
    assert result.model.weights["left_turns"] < 0


def test_a_strong_penalty_holds_the_weights_at_their_start(small_city, fleet):
    start, options = load_model("complex"), replace(WEIGHTS_ONLY, effort=Effort(1, 500, penalty=1e9))
    assert train(small_city, fleet.fixes, start, options).model.weights == pytest.approx(start.weights, abs=1e-4)


def test_favoured_links_are_kept_because_they_help_on_vehicles_never_seen(small_city):
    fixes = ordered(drive(small_city, vehicles=130, interval_s=45).fixes)
    unseen = fixes.take(fixes.vehicles >= 110)
    result = train(small_city, fixes.take(fixes.vehicles < 110), load_model("simple"), TrainingOptions())
    kept = {trial.name: trial.is_kept for trial in result.trials}
    assert (kept["favoured links and turns"], kept["σ by area"]) == (True, False)  # The noise is the same everywhere.
    assert result.model.local.sigma_factors == {}
    without, with_local = (
        withheld_score(small_city, model, unseen, all_phases(unseen, 90))
        for model in (result.fit.model, load_model(result.model))
    )
    assert with_local.clearly_beats(without)
    assert not apply_model(result.model, small_city).credits.any()


def test_sigma_by_area_finds_a_canyon(small_city):
    quiet, noisy = (drive(small_city, vehicles=60, noise_m=noise_m) for noise_m in (4, 12))
    edge = np.median(quiet.true_lon_lat[:, 0])
    values = np.where(quiet.true_lon_lat[:, 0] > edge, noisy.fixes.values, quiet.fixes.values)
    fixes, places = ordered(replace(quiet.fixes, values=values)), Places(small_city, load_model("simple"))
    places.learn(fixes, thinned_tracks(fixes, 1, 1))
    factors = places.sigma_factors()
    is_east = np.array([small_city.link_lon_lat(small_city.link_index(link))[0, 0] > edge for link in factors])
    assert (is_east == (np.array(list(factors.values())) > 1)).mean() > 0.9
    busiest = small_city.link_id(np.bincount(quiet.true_links).argmax())
    assert places.link_priors()[busiest] > np.median(list(places.link_priors().values()))


@pytest.mark.parametrize(
    ("rows", "options", "cause"),
    [
        (1, {}, "no vehicle has two fixes"),
        (6, {}, "training needs 20"),
        (900, {"method": "maxll"}, "30 s apart, too far to serve as their own truth"),
        (900, {"interval_s": 30}, "--interval must be about 60"),
        (900, {"routes": {"bus": []}}, "no route has the vehicle_id"),
        (900, {"method": "em", "routes": {}}, "does not use --routes"),
    ],
)
def test_what_cannot_be_learned_from_names_the_cause(small_city, fleet, rows, options, cause):
    with pytest.raises(PifError, match=cause):
        train(small_city, ordered(fleet.fixes).take(slice(rows)), load_model(), TrainingOptions(**options))


@pytest.mark.parametrize("method", ["em", "maxll"])
def test_fixes_that_are_all_off_the_map_are_refused(small_city, method):
    fixes = FixBatch.of(("boat", time, 10.0, 10.0 + time / 1e4, None, None, None) for time in range(600))
    with pytest.raises(PifError, match=r"training needs 20|could be matched"):
        train(small_city, fixes, load_model(), TrainingOptions(method))
