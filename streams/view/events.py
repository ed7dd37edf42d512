"""Turns a batch of output messages into the events of the live map."""

from typing import NamedTuple

import orjson

from pif_engine.drives.fields import field
from pif_engine.drives.link_lookup import LinkLookup
from pif_engine.drives.messages import ReadPosition, ReadStep, estimates_of, read_position, read_step
from pif_engine.errors import PifError
from pif_engine.map_page.entries import Entry, Marker, fix_entries, step_entries
from pif_engine.network.network import Network
from streams.feeds.framing import unframed

Message = ReadPosition | ReadStep


class Event(NamedTuple):
    """A fix, a step or the end of a trajectory, with its entry in the vehicle's history."""

    vehicle_id: str
    entry: Entry
    marker: Marker | None = None


def read_message(payload: bytes, lookup: LinkLookup) -> tuple[str, Message]:
    """Returns a key that only a repeat shares, and the message. Raises PifError if it is of neither output topic."""
    try:
        message = orjson.loads(unframed(payload))
    except orjson.JSONDecodeError:
        raise PifError("it is not JSON") from None
    message_id = field(message, "id", str)
    if "type" in message:
        return f"s{message_id}", read_step(message, lookup)
    return f"p{message_id}", read_position(message, lookup)


def events_of(network: Network, messages: list[Message]) -> list[Event]:
    steps = [each for each in messages if isinstance(each, ReadStep)]
    positions = [each for each in messages if isinstance(each, ReadPosition)]
    estimates = estimates_of(network, steps, positions)
    of_steps, of_positions = iter(step_entries(estimates)), iter(fix_entries(estimates))
    return [
        Event(each.vehicle_id, next(of_steps))
        if isinstance(each, ReadStep)
        else Event(each.vehicle_id, *next(of_positions))
        for each in messages
    ]
