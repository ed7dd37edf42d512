"""A straight road of four links, and `pif.smoothed` messages along it, written by hand."""

import functools
import json
from itertools import pairwise

from pif_engine.drives.step_log import StepLog
from pif_engine.travel_times.estimator import Estimator
from pif_engine.travel_times.publishing import Publisher
from pif_engine.travel_times.rules import Rules
from tests.support.drawn import DrawnMap

T0 = 1_700_000_100
"""The start of a window."""

LINKS = ("AB", "BC", "CD", "DE")


@functools.cache
def avenue():
    """Links of 200 m, with a limit of 10 m/s."""
    return DrawnMap("A-x-B---C---D---E", {way: {"maxspeed": "36"} for way in ["AxB", *LINKS[1:]]}, cell_m=50)


def steps(*places, vehicle="cab", start=T0, probability=1.0, alternatives=(), ends=True):
    """A trajectory at steady speeds through (seconds, metres from A) pairs."""
    common = {"vehicle_id": vehicle, "trajectory_id": f"{vehicle}@{start}"}
    messages = [
        common
        | {"id": f"{vehicle}@{start + t0}-{start + t1}", "type": "step", "probability": probability}
        | {"start_time": start + t0, "end_time": start + t1, "links": _pieces(start + t0, m0, start + t1, m1)}
        | {"alternatives": list(alternatives)}
        for (t0, m0), (t1, m1) in pairwise(places)
    ]
    last = start + places[-1][0]
    end = {"id": f"{vehicle}@{start}-end", "type": "end", "reason": "quiet", "start_time": last, "end_time": last}
    return messages + [common | end | {"probability": 1.0, "links": [], "alternatives": []}] * ends


def crossing(seconds=20, **options):
    """A trajectory whose one whole link is BC, which takes `seconds`."""
    return steps((0, 100), (2 * seconds, 500), **options)


def estimator_of(messages, publisher, **rules):
    """An estimator that has had the messages, as `pif travel-times` gives them to it from a file."""
    estimator, log = Estimator(publisher, Rules(**rules)), StepLog(publisher.network)
    for message in messages:
        log.add(message)
    for estimates in log.parts({}, keeps_off_map=True):
        estimator.add(estimates)
    return estimator


def estimate(messages, network=None, **rules):
    return list(estimator_of(messages, Publisher(network or avenue().network), **rules).results())


def times_of(results):
    return {avenue().spell([each.link]): each.travel_time for each in results}


def write_lines(path, messages):
    path.write_text("".join(json.dumps(each) + "\n" for each in messages))
    return path


def _pieces(start_time, from_m, end_time, to_m):
    cuts = [from_m, *(m for m in (200, 400, 600) if from_m < m < to_m), to_m]
    times = [start_time + (end_time - start_time) * (m - from_m) / (to_m - from_m) for m in cuts[1:-1]]
    pieces = []
    for (m0, m1), (enter, leave) in zip(pairwise(cuts), pairwise([start_time, *times, end_time]), strict=True):
        number = int(m0 // 200)
        offsets = {"length": 200.0, "start_offset": m0 - 200 * number, "end_offset": m1 - 200 * number}
        pieces.append({"id": _link_id(LINKS[number]), **offsets, "enter_time": enter, "exit_time": leave})
    return pieces


@functools.cache
def _link_id(letters):
    return avenue().link_id(letters)
