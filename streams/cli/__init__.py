"""The `pif` command. Each command is one module, which imports its heavy parts only when it runs."""

import sys

import typer

from pif_engine.errors import PifError
from streams.cli.check import check
from streams.cli.demo import demo
from streams.cli.eta import eta
from streams.cli.evaluate import evaluate
from streams.cli.history import history
from streams.cli.map import map_app
from streams.cli.match import match
from streams.cli.options.settings import SettingsGroup
from streams.cli.record import record
from streams.cli.replay import replay
from streams.cli.run import run
from streams.cli.serve import serve
from streams.cli.train import train
from streams.cli.travel_times import travel_times
from streams.cli.valhalla_speeds import valhalla_speeds
from streams.cli.version import root_options
from streams.cli.view import view

app = typer.Typer(
    cls=SettingsGroup,
    callback=root_options,
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
app.command()(demo)
app.command()(match)
app.command()(run)
app.command()(serve)
app.command()(travel_times)
app.command()(check)
app.command()(history)
app.command()(eta)
app.command()(valhalla_speeds)
app.command()(train)
app.command()(evaluate)
app.command()(view)
app.command()(replay)
app.command()(record)
app.add_typer(map_app, name="map")


def main() -> None:
    try:
        app(prog_name="pif")
    except PifError as error:
        print(f"pif: {error}", file=sys.stderr)
        sys.exit(1)
