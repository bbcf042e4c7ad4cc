"""`combex admin secrets`: a data folder's keys and accounts, as Kubernetes Secrets."""

import base64

from combex.market.rejection import Code, Rejected
from combex_services.cli.output.terminal import show_json
from combex_services.cli.run.up import DEFAULT_DATA, Data
from combex_services.runtime.names import Service

MAX_SECRET_BYTES = 1 << 20  # Kubernetes refuses a larger Secret.


def secrets(data: Data = DEFAULT_DATA) -> None:
    """Print the Secrets that deploy/ refers to, for kubectl apply. Issues any keys that the services lack."""
    from combex_services.local.folder import DataFolder

    registry = DataFolder(data).registry
    if not registry.config.exists():  # Secrets made from a mistyped folder would lock everyone out.
        advice = "check --data, or start with: combex admin account add operator --role operator"
        raise Rejected(Code.INVALID_VALUE, "data", f"{data} holds no accounts; {advice}")
    registry.prepare()
    accounts = b"\n".join(line.strip() for line in registry.config.read_bytes().splitlines()) + b"\n"
    if len(accounts) > MAX_SECRET_BYTES:
        reason = f"the accounts in {data} take {len(accounts)} bytes, and a Secret holds {MAX_SECRET_BYTES}"
        raise Rejected(Code.TOO_LARGE, "data", f"{reason}; remove accounts that are not in use")
    seeds = [
        _secret(f"{service}-credentials", "seed.nk", registry.service_credentials(service).read_bytes())
        for service in Service
    ]
    items = [_secret("nats-accounts", "accounts.conf", accounts), *seeds]
    show_json({"apiVersion": "v1", "kind": "List", "items": items})


def _secret(name: str, file: str, content: bytes) -> dict[str, object]:
    return {
        "apiVersion": "v1",
        "kind": "Secret",
        "metadata": {"name": name, "labels": {"app.kubernetes.io/name": "combex"}},
        "data": {file: base64.b64encode(content).decode()},
    }
