"""`pif --version`."""

from typing import Annotated

import typer

from pif_engine import __version__


def format_versions() -> dict[str, int]:
    """Returns the version in which this pif writes each stored format."""
    from pif_engine.evaluation import protocol
    from pif_engine.history import history
    from pif_engine.model import files
    from pif_engine.network import map_file
    from pif_engine.state import stored
    from streams.kafka import recording
    from streams.runtime.state import progress
    from streams.service import vehicle
    from streams.travel_times import stored as travel_time_state

    return {
        "vehicle state": stored.STATE_VERSION,
        "vehicle state envelope": vehicle.VERSION,
        "changelog progress": progress.VERSION,
        "travel-time state": travel_time_state.VERSION,
        "model file": files.VERSION,
        "evaluation report": protocol.VERSION,
        "history": history.VERSION,
        "history's link shapes": history.SHAPES_VERSION,
        "recording": recording.VERSION,
        "compiled map": map_file.FORMAT_VERSION,
    }


def _print_version(is_asked: bool) -> None:
    if is_asked:
        print(f"pif {__version__}")
        print("Versions of the stored formats:")
        for name, version in format_versions().items():
            print(f"  {name}: {version}")
        raise typer.Exit


def root_options(
    version: Annotated[
        bool,
        typer.Option(
            "--version",
            help="Show the versions of pif and of its stored formats.",
            is_eager=True,
            callback=_print_version,
        ),
    ] = False,
) -> None:
    """A streaming GPS map matcher."""
