import subprocess
import sys
from typing import Annotated

import pytest
import typer

from pif_engine.errors import PifError
from streams.cli.options.kafka import InputTopic, with_optional_connection
from streams.cli.options.settings import SettingsGroup
from streams.kafka.connection import Connection
from tests.support.commands import ROOT, run_pif

app = typer.Typer(cls=SettingsGroup)
maps = typer.Typer()
app.add_typer(maps, name="map")


@app.command()
@with_optional_connection
def run(
    connection: Connection | None,
    worker_count: Annotated[int, typer.Option("--workers", "-w", min=1)] = 1,
    input_topic: InputTopic = "gps.raw",
    repartition: bool = False,
    tag: list[str] | None = None,
):
    return locals()


@maps.command()
def info(workers: int = 1, depth: int = 0):
    return locals()


@pytest.fixture
def settings(tmp_path, monkeypatch):
    """What a command receives, given its arguments, a settings file and variables."""
    monkeypatch.chdir(tmp_path)

    def receive(arguments="run", toml=None, **variables):
        with monkeypatch.context() as patch:
            if toml is not None:
                (tmp_path / "pif.toml").write_bytes(toml if isinstance(toml, bytes) else toml.encode())
                patch.setenv("PIF_CONFIG", "pif.toml")
            for name, value in variables.items():
                patch.setenv(name, value)
            return app(arguments.split(), standalone_mode=False)

    return receive


def test_flag_beats_variable_beats_table_beats_top_level(settings):
    toml = "workers = 2\n[run]\nworkers = 3\n"
    assert settings()["worker_count"] == 1
    assert settings("map info", toml)["workers"] == 2
    assert settings("run", toml)["worker_count"] == 3
    assert settings("run", toml, PIF_WORKERS="4")["worker_count"] == 4
    assert settings("run -w 5", toml, PIF_WORKERS="4")["worker_count"] == 5
    assert settings("run --config pif.toml", PIF_CONFIG="absent.toml")["worker_count"] == 3


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_every_kind_of_value_however_the_file_was_saved(settings, encoding):
    toml = 'Input_Topic = 2024\r\nrepartition = true\r\ntag = ["é", "b"]\r\n[map.info]\r\ndepth = "7"'.encode(encoding)
    received = settings("run", toml)
    assert (received["input_topic"], received["repartition"], received["tag"]) == ("2024", True, ["é", "b"])
    assert settings("map info", toml)["depth"] == 7
    assert settings("run --no-repartition", toml)["repartition"] is False


@pytest.mark.parametrize(
    ("toml", "message"),
    [
        ("wokers = 2", "'wokers' is not a setting of any command; did you mean workers"),
        ("[map.info]\nrepartition = true", "'repartition' is not a setting of pif map info"),
        ("[runn]\nworkers = 2", r"\[runn\] is not a command; did you mean run"),
        ("workers = 0", "workers: .*1"),
        ("workers = 2.5", "workers: .*integer"),
        ("workers = [1, 2]", "workers takes one value"),
        ('input-topic = "a b"', "input-topic: 'a b' cannot name a Kafka topic"),
        ("input-topic = 'a'\ninput_topic = 'b'", "input-topic is set twice"),
        ("\nsasl-password = hunter2", "not valid TOML.*line 2.*text needs quotes"),
        ("workers =\u00a02", "no-break space"),
        ('tls-ca-file = "C:\\keys"', "needs single quotes"),
        (b"\nsasl-password = 'hunter2\xe9'", "line 2 is not UTF-8"),
    ],
)
def test_a_bad_file_is_one_line_that_names_it(settings, toml, message):
    with pytest.raises(PifError, match=f"^pif.toml.*{message}") as raised:
        settings("run", toml)
    assert "\n" not in str(raised.value) and "hunter2" not in str(raised.value)


def test_a_bad_variable_is_named():
    result = run_pif("replay", "fixes.csv", env={"PIF_SPEED": "fast"}, status=1)
    assert result.stderr == "pif: PIF_SPEED: 'fast' is neither max nor a number from 0.001 up\n"


def test_a_misspelt_variable_is_pointed_out(settings, capsys):
    settings(PIF_WORKER="3", PIF_SERVICE_HOST="set by Kubernetes")
    assert capsys.readouterr().err == "pif: PIF_WORKER is not a setting and is ignored; did you mean PIF_WORKERS?\n"


def test_a_password_comes_from_a_variable_a_file_or_toml_but_not_a_flag(settings, tmp_path):
    login = "run --broker 127.0.0.1:9092 --sasl-username ann"
    (tmp_path / "secret").write_bytes(b" hunter2\r\n")
    expected = Connection("127.0.0.1:9092", sasl_username="ann", sasl_password=" hunter2")
    assert settings(login, PIF_SASL_PASSWORD=" hunter2")["connection"] == expected
    assert settings(f"{login} --sasl-password-file secret")["connection"] == expected
    assert settings(login, "sasl-password = ' hunter2'")["connection"] == expected
    assert settings(**expected.environment())["connection"] == expected
    with pytest.raises(PifError, match="would show in the process list"):
        settings(f"{login} --sasl-password hunter2")


def test_the_command_line_imports_nothing_heavy():
    code = "import sys, streams.cli; print(*{'numba', 'faust', 'confluent_kafka', 'networkx'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, text=True).strip() == ""
