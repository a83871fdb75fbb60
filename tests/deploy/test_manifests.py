"""The files that start the daemon pass their schemas, and agree with it and with each other."""

import json
import re
import shutil
import subprocess
import sys
import sysconfig
from importlib.metadata import version
from pathlib import Path

import kubernetes_validate
import pytest
import typer.main
import yaml

from livepath_daemon.cli import make_app
from tests.support.daemon import Daemon
from tests.support.debian import not_tested
from tests.support.prometheus import ROOT

DOCKERFILE, COMPOSE, KUBERNETES, UNIT = (
    ROOT / "deploy" / name
    for name in (
        "Dockerfile",
        "compose.yaml",
        "kubernetes/livepath.yaml",
        "systemd/livepath.service",
    )
)
RESOURCES = list(yaml.safe_load_all(KUBERNETES.read_text()))


@pytest.mark.parametrize("release", ["1.28", "1.37"])
def test_the_kubernetes_resources_pass_their_schemas(release):
    for resource in RESOURCES:
        kubernetes_validate.validate(resource, release, strict=True)
    mistyped = RESOURCES[0] | {"spec": RESOURCES[0]["spec"] | {"replica": 2}}
    with pytest.raises(kubernetes_validate.ValidationError):
        kubernetes_validate.validate(mistyped, release, strict=True)


def test_the_pod_fits_the_image_and_every_selector_finds_it():
    template, image = RESOURCES[0]["spec"]["template"], DOCKERFILE.read_text()
    (container,) = template["spec"]["containers"]
    ports = {port["name"]: port["containerPort"] for port in container["ports"]}
    assert f"LIVEPATH_LISTEN=[::]:{ports['grpc']}" in image
    assert f"LIVEPATH_METRICS=[::]:{ports['metrics']}" in image
    assert {"name": "LIVEPATH_HTTP", "value": f"[::]:{ports['http']}"} in container["env"]
    assert f"EXPOSE {' '.join(map(str, ports.values()))}\n" in image
    assert f"USER {template['spec']['securityContext']['runAsUser']}:" in image
    assert f"VOLUME {container['volumeMounts'][0]['mountPath']}\n" in image
    assert container["image"] == f"livepath:{version('livepath')}"
    for resource in RESOURCES:
        selector = resource["spec"]["selector"]
        assert selector.get("matchLabels", selector) == template["metadata"]["labels"]


def test_the_probes_and_the_image_s_health_check_pass_on_a_daemon_that_is_ready(tmp_path):
    (container,) = RESOURCES[0]["spec"]["template"]["spec"]["containers"]
    _, *check = json.loads(re.search(r'CMD (\["python".*)', DOCKERFILE.read_text())[1])
    with Daemon(tmp_path) as daemon:
        for kind in ("startup", "liveness", "readiness"):
            probe = container[f"{kind}Probe"]["httpGet"]
            assert (probe["port"], daemon.get(probe["path"])[0]) == ("metrics", 200)
        port = daemon.metrics_address.rpartition(":")[2]
        assert check[-1].count("7434") == 1
        subprocess.run([sys.executable, *check[:-1], check[-1].replace("7434", port)], check=True)


def test_the_compose_file_passes_its_schema_mounts_what_exists_and_stays_on_loopback():
    check = [sys.executable, "-m", "check_jsonschema", "--builtin-schema", "vendor.compose-spec"]
    subprocess.run([*check, COMPOSE], check=True)
    compose = yaml.safe_load(COMPOSE.read_text())
    for service in compose["services"].values():
        for source in (volume.partition(":")[0] for volume in service.get("volumes", ())):
            assert source in compose["volumes"] or (COMPOSE.parent / source).exists()
        assert all(port.startswith("127.0.0.1:") for port in service.get("ports", ()))


def test_systemd_has_no_remark_on_the_unit(tmp_path):
    if not shutil.which("systemd-analyze"):
        not_tested("THE SYSTEMD UNIT", "install systemd.")
    installed = UNIT.read_text().replace("/opt/livepath/bin", sysconfig.get_path("scripts"))
    unit = Path(tmp_path, UNIT.name)
    unit.write_text(installed)
    done = subprocess.run(["systemd-analyze", "verify", unit], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert UNIT.name not in done.stderr  # it only warns of a key that it does not know


@pytest.mark.parametrize("file", [DOCKERFILE, COMPOSE, KUBERNETES, UNIT], ids=lambda f: f.name)
def test_every_variable_is_one_that_the_daemon_reads(file):
    options = typer.main.get_command(make_app(["serve"])).commands["serve"].params
    known = {option.name.upper().removesuffix("_FILE") for option in options}
    used = set(re.findall(r"LIVEPATH_(\w+)", file.read_text()))
    assert used
    assert used <= known
