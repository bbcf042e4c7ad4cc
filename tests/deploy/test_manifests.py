import re
import subprocess
import sys
from pathlib import Path

import pytest
from kubernetes_validate import validate

from combex_services.cli.commands import load_command
from combex_services.local.nats_server import server_config
from combex_services.runtime.names import Service
from tests.deploy.manifests import COMPONENT, DEPLOY, LAYERS, PRODUCTION, ROOT, by_name, render, workloads
from tests.deploy.queries import alerts

OLDEST_KUBERNETES = "1.32"
CUSTOM_KINDS = {"ScaledObject", "PodMonitor", "PrometheusRule"}

every_layer = pytest.mark.parametrize("layer", LAYERS)


def selects(selector, labels):
    return selector.get("matchLabels", {}).items() <= labels.items()


def labels_of(workload):
    return workload["spec"]["template"]["metadata"]["labels"]


def allows(documents, direction, pod, port, peer, namespace):
    """Kubernetes' rules for policies. `namespace` has the labels of the peer's, or is None for the same."""

    def matches(entry):
        if "namespaceSelector" in entry:
            is_there = selects(entry["namespaceSelector"], namespace or {})
        else:
            is_there = namespace is None
        return is_there and selects(entry.get("podSelector", {}), peer)

    policies = [
        policy["spec"]
        for policy in by_name(documents, "NetworkPolicy").values()
        if selects(policy["spec"]["podSelector"], pod) and direction.title() in policy["spec"]["policyTypes"]
    ]
    side = "from" if direction == "ingress" else "to"
    return not policies or any(
        port in [entry["port"] for entry in rule.get("ports", [{"port": port}])]
        and (side not in rule or any(map(matches, rule[side])))
        for policy in policies
        for rule in policy.get(direction, ())
    )


def who_reaches(documents, target, port):
    pods = {name: labels_of(workload) for name, workload in workloads(documents).items()}
    namespaces = {
        "keda": {"kubernetes.io/metadata.name": "keda"},
        "anyone": {},
        **{
            f"combex/{use}": {f"combex/{use}": "true"}
            for use in ("traders", "operators", "monitoring", "console")
        },
    }
    inside = {
        name
        for name, pod in pods.items()
        if allows(documents, "egress", pod, port, pods[target], None)
        and allows(documents, "ingress", pods[target], port, pod, None)
    }
    return inside | {
        name
        for name, labels in namespaces.items()
        if allows(documents, "ingress", pods[target], port, {}, labels)
    }


def test_every_built_in_kind_fits_the_strict_schema():
    distinct = {repr(document): document for layer in LAYERS for document in render(layer)}
    for document in distinct.values():
        if document["kind"] not in CUSTOM_KINDS:
            assert validate(document, OLDEST_KUBERNETES, strict=True) == OLDEST_KUBERNETES


@every_layer
def test_every_service_has_a_restricted_workload_with_a_budget_and_only_its_own_key(layer):
    documents = render(layer)
    assert workloads(documents).keys() == {"nats", *Service}
    assert by_name(documents, "Secret") == {}
    for name, workload in workloads(documents).items():
        pod = workload["spec"]["template"]["spec"]
        (container,) = pod["containers"]
        assert pod["securityContext"]["runAsNonRoot"]
        assert pod["securityContext"]["seccompProfile"] == {"type": "RuntimeDefault"}
        assert container["securityContext"] == {
            "allowPrivilegeEscalation": False,
            "readOnlyRootFilesystem": True,
            "capabilities": {"drop": ["ALL"]},
        }
        assert container["resources"]["requests"].keys() == {"cpu", "memory"}
        budget = by_name(documents, "PodDisruptionBudget")[name]["spec"]
        assert budget["selector"] == workload["spec"]["selector"] == {"matchLabels": {COMPONENT: name}}
        secrets = [volume["secret"] for volume in pod["volumes"] if "secret" in volume]
        private = {
            s["secretName"] for s in secrets if s.get("items") != [{"key": "ca.crt", "path": "ca.crt"}]
        }
        assert private <= ({"nats-accounts", "nats-tls"} if name == "nats" else {f"{name}-credentials"})


@every_layer
def test_each_port_is_open_only_to_those_who_need_it(layer):
    documents = render(layer)
    assert who_reaches(documents, "nats", 8222) == {"keda", "combex/operators"}
    assert who_reaches(documents, "nats", 6222) == {"nats"}
    assert who_reaches(documents, "nats", 4222) >= {*Service, "combex/traders"}
    assert ("anyone" in who_reaches(documents, "nats", 4222)) == (layer == PRODUCTION)
    assert who_reaches(documents, "console", 8080) == {"combex/console"}
    for service in Service:
        assert who_reaches(documents, service, 9100) == {"combex/monitoring"}


@every_layer
def test_there_is_a_quote_publisher_for_every_shard(layer):
    publisher = workloads(render(layer))["quote-publisher"]["spec"]
    (container,) = publisher["template"]["spec"]["containers"]
    assert {"name": "COMBEX_SHARD", "value": f"$(POD_INDEX)/{publisher['replicas']}"} in container["env"]


def test_each_clearer_scales_on_its_own_queue_and_an_apply_does_not_undo_that():
    scalers = [scaler["spec"] for scaler in by_name(render("base"), "ScaledObject").values()]
    queues = {spec["scaleTargetRef"]["name"]: spec["triggers"][0]["metadata"]["consumer"] for spec in scalers}
    assert queues == {"single-clearer": "single", "combo-clearer": "combo"}
    assert all(s["minReplicaCount"] < s["fallback"]["replicas"] <= s["maxReplicaCount"] for s in scalers)
    assert not any("replicas" in workloads(render("base"))[name]["spec"] for name in queues)


def test_the_dev_overlay_needs_no_add_on():
    assert by_name(render("overlays/dev"), *CUSTOM_KINDS) == {}


@pytest.mark.parametrize(
    "command",
    [
        ["hadolint", DEPLOY / "Dockerfile"],
        ["check-jsonschema", "--builtin-schema", "vendor.compose-spec", DEPLOY / "compose" / "compose.yaml"],
    ],
    ids=["Dockerfile", "compose.yaml"],
)
def test_the_linter_finds_nothing(command):
    tool = Path(sys.executable).with_name(command[0])
    result = subprocess.run([tool, *command[1:]], capture_output=True, text=True, check=False)
    assert result.returncode == 0, result.stdout


@pytest.mark.parametrize("file", ["base/nats/nats.conf", "compose/nats.conf"])
def test_a_deployed_server_is_set_up_like_the_one_that_the_other_tests_use(file):
    embedded = server_config(Path("/data"), "0.0.0.0:4222").splitlines()
    settings = {line for line in embedded if not line.startswith(("jetstream", "include"))}
    assert settings <= set((DEPLOY / file).read_text().splitlines())


def test_the_runbook_has_an_entry_for_each_alert():
    entries = re.findall(r"^### (Combex\w+)$", (ROOT / "docs" / "operations.md").read_text(), re.MULTILINE)
    assert entries == [rule["alert"] for rule in alerts()]


def test_every_setting_of_serve_is_documented():
    page = (ROOT / "docs" / "deployment.md").read_text()
    options = [option for option in load_command("serve").params if option.envvar]
    assert options
    assert [option.name for option in options if f"`{option.opts[0]}` | `{option.envvar}`" not in page] == []
