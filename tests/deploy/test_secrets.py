import json

import pytest
from kubernetes_validate import validate

from combex.market.rejection import Rejected
from combex.protocol.endpoints import Role
from combex_services.cli.admin.secrets import secrets
from combex_services.ops.access.registry import Registry
from tests.deploy.cluster import read_secrets


def test_keys_stay_the_same_and_no_users_seed_goes_to_the_cluster(tmp_path, capsys):
    seed = Registry(tmp_path).add("alice", Role.TRADER).read_text().strip()
    secrets(tmp_path)
    printed = capsys.readouterr().out
    secrets(tmp_path)

    assert capsys.readouterr().out == printed
    assert seed not in str(read_secrets(tmp_path))
    assert validate(json.loads(printed)["items"][0], "1.32", strict=True)


def test_a_folder_without_accounts_is_refused_and_left_alone(tmp_path):
    with pytest.raises(Rejected, match="mistyped holds no accounts"):
        secrets(tmp_path / "mistyped")
    assert not (tmp_path / "mistyped").exists()


def test_more_accounts_than_a_secret_holds_are_refused_before_anything_is_printed(tmp_path, capsys):
    Registry(tmp_path).add("alice", Role.TRADER)
    record = json.loads((tmp_path / "accounts.json").read_text())
    record["users"] = {f"trader{number}": record["users"]["alice"] for number in range(1000)}
    (tmp_path / "accounts.json").write_text(json.dumps(record))

    with pytest.raises(Rejected, match="a Secret holds 1048576"):
        secrets(tmp_path)
    assert capsys.readouterr().out == ""
