"""The production overlay on this machine: what the kubelet would do with it, with no cluster."""

import asyncio
import base64
import io
import json
import re
import shutil
from contextlib import asynccontextmanager, redirect_stdout
from functools import partial
from pathlib import Path

import pytest

from combex.protocol.endpoints import Role
from combex_services.cli import app
from combex_services.ops.access.registry import Registry
from tests.deploy.containers import ENTRYPOINT, Container, killed_afterwards, new_address
from tests.deploy.manifests import COMPONENT, PRODUCTION, by_name, render, workloads
from tests.support.certificates import certify


def read_secrets(data):
    """The files in each Secret that `combex admin secrets` makes."""
    with redirect_stdout(io.StringIO()) as printed:
        app(["admin", "secrets", "--data", str(data)], standalone_mode=False)
    return {
        name: {file: base64.b64decode(content).decode() for file, content in secret["data"].items()}
        for name, secret in by_name(json.loads(printed.getvalue())["items"], "Secret").items()
    }


def tls_secret(folder, addresses):
    if shutil.which("openssl") is None:
        pytest.skip("openssl, which makes the certificate, is not installed")
    files = zip(("tls.crt", "tls.key", "ca.crt"), certify(folder, addresses), strict=True)
    return {name: Path(shutil.copy(path, folder / name)).read_text() for name, path in files}


class Pod(Container):
    def __init__(self, workload, index, folder, address, hosts):
        self._spec = workload["spec"]["template"]["spec"]
        (self._main,) = self._spec["containers"]
        self._mounts = {mount["name"]: mount["mountPath"] for mount in self._main["volumeMounts"]}
        self._claims = [
            claim["metadata"]["name"] for claim in workload["spec"].get("volumeClaimTemplates", ())
        ]
        name = f"{workload['metadata']['name']}-{index}"
        self._fields = {"metadata.name": name, "metadata.labels['apps.kubernetes.io/pod-index']": str(index)}
        self.component = workload["spec"]["template"]["metadata"]["labels"][COMPONENT]
        self.ports = {port["name"]: port["containerPort"] for port in self._main["ports"]}
        super().__init__(name, folder, address, hosts, self._mounts.values())

    def mount(self, config_maps, secrets):
        volumes = {volume["name"]: volume for volume in self._spec["volumes"]}
        assert self._mounts.keys() == {*volumes, *self._claims}
        for name, folder in self._mounts.items():
            self.path(folder).mkdir(parents=True, exist_ok=True)
            if source := volumes.get(name, {}).get("configMap"):
                for file, text in config_maps[source["name"]].items():
                    self.write(f"{folder}/{file}", self.localise(text))
            elif source := volumes.get(name, {}).get("secret"):
                files = secrets[source["secretName"]]
                for item in source.get("items", [{"key": file, "path": file} for file in files]):
                    self.write(f"{folder}/{item['path']}", files[item["key"]])

    def run(self, config_maps):
        environment = {}
        for source in self._main.get("envFrom", ()):
            environment |= config_maps[source["configMapRef"]["name"]]
        for variable in self._main["env"]:
            if "valueFrom" in variable:
                value = self._fields[variable["valueFrom"]["fieldRef"]["fieldPath"]]
            else:
                value = re.sub(r"\$\((\w+)\)", lambda found: environment[found[1]], variable["value"])
            environment[variable["name"]] = value
        self.start([*self._main.get("command", ENTRYPOINT), *self._main["args"]], environment)

    async def passes(self, probe):
        request = self._main[f"{probe}Probe"]["httpGet"]
        return await self.get(self.ports[request["port"]], request["path"]) is not None

    async def wait_until_ready(self):
        for probe in ("startup", "readiness"):
            await self.wait_for(partial(self.passes, probe))


class Cluster:
    """Every pod of a StatefulSet, and one of each Deployment."""

    def __init__(self, folder):
        self.documents = render(PRODUCTION)
        self.config_maps = {
            name: found["data"] for name, found in by_name(self.documents, "ConfigMap").items()
        }
        self.data = folder / "data"
        self.registry = Registry(self.data)
        self.authority = folder / "ca.crt"
        places = [
            (workload, index, new_address())
            for workload in workloads(self.documents).values()
            for index in range(workload["spec"]["replicas"] if workload["kind"] == "StatefulSet" else 1)
        ]
        self.hosts = {
            f"{workload['metadata']['name']}-{index}.{workload['spec']['serviceName']}": address
            for workload, index, address in places
            if workload["kind"] == "StatefulSet"
        }
        pods = [Pod(workload, index, folder, address, self.hosts) for workload, index, address in places]
        self.nodes = [pod for pod in pods if pod.component == "nats"]
        self.services = [pod for pod in pods if pod.component != "nats"]
        self.pods = {pod.name: pod for pod in (*self.nodes, *self.services)}
        self._tls = tls_secret(folder, [node.address for node in self.nodes])

    def secrets(self):
        return {**read_secrets(self.data), "nats-tls": self._tls}

    async def connect(self, kind, account, nodes=None):
        url = ",".join(f"tls://{node.address}:{node.ports['client']}" for node in nodes or self.nodes)
        return await kind.connect(url, self.registry.credentials(account), tls_ca=self.authority)


@asynccontextmanager
async def running_cluster(folder):
    """With the accounts buyer, seller and operator. All pods start at once, as after `kubectl apply`."""
    cluster = Cluster(folder)
    for name, role in {"buyer": Role.TRADER, "seller": Role.TRADER, "operator": Role.OPERATOR}.items():
        cluster.registry.add(name, role)
    secrets, pods = cluster.secrets(), list(cluster.pods.values())
    with killed_afterwards(pods):
        for pod in pods:
            pod.mount(cluster.config_maps, secrets)
            pod.run(cluster.config_maps)
        await asyncio.gather(*(pod.wait_until_ready() for pod in pods))
        yield cluster
