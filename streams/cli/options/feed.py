"""The options that say what the input topic holds and how the output is framed."""

from typing import Annotated, Any

import typer

from streams.cli.options.files import named_values
from streams.cli.options.groups import option_group
from streams.cli.options.registry import OpenRegistry, with_registry_options
from streams.feeds.settings import FEEDS, FeedSettings, FieldMapping


def _option(metavar: str | None, help: str) -> Any:
    return typer.Option(metavar=metavar, help=help, rich_help_panel="Feed")


@with_registry_options
def _feed_settings(
    open_registry: OpenRegistry,
    feed: Annotated[str, _option("|".join(FEEDS), "What the input topic holds.")] = "json",
    feed_fields: Annotated[
        str | None, _option("LIST", "Where the fields are: vehicle_id=unit.id,lat=gps.lat,lon=gps.lng,time=ts.")
    ] = None,
    feed_time_unit: Annotated[
        str | None, _option("UNIT", "Unit of times that are numbers: s, ms, us, ns, hhmmss or hhmm.")
    ] = None,
    feed_speed_unit: Annotated[str | None, _option("m/s|km/h|mph|knots", "Unit of speed.")] = None,
    feed_accuracy_unit: Annotated[str | None, _option("m|ft", "Unit of accuracy.")] = None,
    feed_timezone: Annotated[str | None, _option("ZONE", "Zone of times that have no offset.")] = None,
    registry_output: Annotated[bool, _option(None, "Register the output schemas and frame the output.")] = False,
) -> FeedSettings:
    paths = named_values("--feed-fields", feed_fields)
    return FeedSettings(
        feed,
        FieldMapping(paths, feed_time_unit, feed_speed_unit, feed_accuracy_unit, feed_timezone),
        open_registry(),
        registry_output,
    )


with_feed_options = option_group("feed_settings", _feed_settings)
"""Decorates a command that has the parameter `feed_settings: FeedSettings`."""
