"""What the deployment files and the manual say to `pif` must be something that it understands."""

import re

import kubernetes_validate
import pytest
import typer
import yaml

from streams.cli import app
from streams.cli.options.settings import variable_name
from streams.kafka.connection import Connection
from streams.travel_times import metrics as travel_times
from tests.support.commands import ROOT
from tests.support.kafka import produce
from tests.support.one_street import OneStreet
from tests.support.supervised import Supervised

DEPLOY = ROOT / "deploy"
IMAGE_VARIABLES = dict(re.findall(r"\b(PIF_\w+)=(\S+)", (DEPLOY / "Dockerfile").read_text()))


@pytest.fixture
def parse(monkeypatch):
    """A command's options by variable name, parsed and checked as at start, without running the command."""

    def options(arguments, variables):
        root, received = typer.main.get_command(app), {}
        command = root.commands[arguments[0]]
        command.callback = lambda **values: received.update(values)
        for name, value in variables.items():
            monkeypatch.setenv(name, value)
        root.main(arguments, standalone_mode=False)
        return {option.envvar: received.get(option.name) for option in command.params}

    return options


def test_the_images_variables_are_settings(parse):
    options = parse(["run", "--map", "city.osm"], IMAGE_VARIABLES)
    assert IMAGE_VARIABLES.keys() - options.keys() == {variable_name("cache-dir")}


@pytest.mark.parametrize("name", ["matcher", "travel-times", "view"])
def test_compose_services(parse, name):
    service = yaml.safe_load((DEPLOY / "compose.yaml").read_text())["services"][name]
    variables = {name: value or "/maps/file" for name, value in service["environment"].items()}
    options = parse(service["command"], IMAGE_VARIABLES | variables)
    assert service["environment"].keys() <= options.keys()
    port = options.get("PIF_HTTP_PORT") or options["PIF_VIEW_PORT"]
    assert re.fullmatch(rf"127\.0\.0\.1:\d+:{port}", *service["ports"])


def test_the_manuals_settings_file(parse, tmp_path):
    (tmp_path / "pif.toml").write_text(
        re.findall(r"```toml\n(.*?)```", (ROOT / "docs/settings.md").read_text(), re.S)[0]
    )
    assert parse(["run"], {"PIF_CONFIG": str(tmp_path / "pif.toml")})["PIF_WORKERS"] == 4


def kubernetes(kind, name="matcher"):
    documents = yaml.safe_load_all((DEPLOY / "kubernetes" / f"{name}.yaml").read_text())
    return next(document for document in documents if document["kind"] == kind)


@pytest.mark.parametrize("name", ["matcher", "travel-times"])
def test_the_stateful_sets_settings_match_its_pod(parse, tmp_path, name):
    (container,) = kubernetes("StatefulSet", name)["spec"]["template"]["spec"]["containers"]
    (tmp_path / "pif.toml").write_text(kubernetes("ConfigMap")["data"]["pif.toml"])
    options = parse(container["args"], IMAGE_VARIABLES | {"PIF_CONFIG": str(tmp_path / "pif.toml")})
    mounts = tuple(mount["mountPath"] for mount in container["volumeMounts"])
    for variable in ("PIF_MAP", "PIF_DATA_DIR", "PIF_TLS_CA_FILE", "PIF_SASL_PASSWORD_FILE"):
        assert str(options[variable]).startswith(mounts)
    assert options["PIF_HTTP_PORT"] == container["ports"][0]["containerPort"]


@pytest.mark.parametrize("name", ["matcher", "travel-times"])
def test_the_manifests_fit_the_schemas_of_kubernetes_and_roll(name):
    version = kubernetes_validate.latest_version()
    for document in yaml.safe_load_all((DEPLOY / "kubernetes" / f"{name}.yaml").read_text()):
        kubernetes_validate.validate(document, version, strict=True)
    stateful_set = kubernetes("StatefulSet", name)
    assert stateful_set["spec"]["updateStrategy"] == {"type": "RollingUpdate"}
    stateful_set["spec"]["template"]["spec"]["containers"][0]["readinesProbe"] = {}
    with pytest.raises(kubernetes_validate.ValidationError, match="readinesProbe"):
        kubernetes_validate.validate(stateful_set, version, strict=True)


def test_a_running_service_has_the_probes_routes_and_the_alerts_metrics(broker, tmp_path):
    (container,) = kubernetes("StatefulSet")["spec"]["template"]["spec"]["containers"]
    routes = [probe["httpGet"]["path"] for name, probe in container.items() if name.endswith("Probe")]
    metrics = set(re.findall(r"\bpif_\w+", (DEPLOY / "prometheus" / "alerts.yaml").read_text()))
    of_travel_times = (travel_times.LINK_VISITS, travel_times.LATE_TRAVERSALS, travel_times.UNREADABLE_STEPS)
    metrics -= {f"{counter.describe()[0].name}_total" for counter in of_travel_times}
    street = OneStreet(tmp_path)
    with Supervised(tmp_path, "streams", "run", environment=street.settings | Connection(broker).environment()) as run:
        run.wait_ready()
        assert [run.get(route)[0] for route in routes] == [200, 200, 200]
        produce(broker, street.topics["input"], [(b"car", value) for value in (b"junk", *street.fix_values("car"))])
        run.wait_for(lambda: metrics <= set(re.findall(r"(?m)^pif_\w+", run.get("/metrics")[1])), "every metric", 30)
