"""What deploy/ renders to."""

import shutil
import subprocess
from functools import cache
from pathlib import Path

import pytest
import yaml

ROOT = Path(__file__).parents[2]
DEPLOY = ROOT / "deploy"
PRODUCTION = "overlays/production"
LAYERS = ("base", "overlays/dev", PRODUCTION)
COMPONENT = "app.kubernetes.io/component"


@cache
def render(layer):
    if shutil.which("kubectl") is None:
        pytest.skip("kubectl, which renders the manifests, is not installed")
    text = subprocess.check_output(["kubectl", "kustomize", DEPLOY / layer])
    return list(yaml.safe_load_all(text))


def by_name(documents, *kinds):
    return {document["metadata"]["name"]: document for document in documents if document["kind"] in kinds}


def workloads(documents):
    return by_name(documents, "Deployment", "StatefulSet")
