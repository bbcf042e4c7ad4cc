"""`combex up` as a user runs it."""

import asyncio
import os
import re
import shutil
import signal
import sys
import urllib.request
from contextlib import asynccontextmanager, suppress
from pathlib import Path
from types import SimpleNamespace

import pytest

from combex.client import Client, Operator
from combex.market.rejection import Code, Rejected
from combex.transport.connection import connect
from combex_services.runtime.names import Service
from tests.support.certificates import certify
from tests.support.live import call, command, descendants, eventually, start_command
from tests.support.programs import ROOT

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="finds processes in /proc")


@asynccontextmanager
async def up(data, log, *options):
    arguments = ("up", "--data", data, "--port", 0, "--console-port", 0, "--log-level", "info", *options)
    with log.open("ab") as errors:
        process = await start_command(*arguments, stderr=errors)
    try:
        said = "".join([(await process.stdout.readline()).decode() for _ in range(4)])
        assert "combex is up" in said, log.read_text()
        url, page = re.findall(r"\w+://127\.0\.0\.1:\d+", said)
        yield SimpleNamespace(process=process, url=url, page=page, data=data, log=log, said=said)
    finally:
        with suppress(ProcessLookupError):
            process.kill()
        await process.wait()


@pytest.fixture(scope="module")
async def secure(tmp_path_factory):
    if not shutil.which("openssl"):
        pytest.skip("making a certificate needs the openssl command")
    folder = tmp_path_factory.mktemp("up")
    certificate, key, authority = certify(folder)
    options = ("--tls-cert", certificate, "--tls-key", key, "--tls-ca", authority)
    async with up(folder / "data", folder / "log", *options) as running:
        running.authority, running.key = authority, key
        running.operator = running.data / "credentials" / "operator.nk"
        yield running


def is_running(pid):
    with suppress(FileNotFoundError, ProcessLookupError):
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    return False


async def test_it_makes_an_operator_and_serves_the_console(secure):
    async with await Operator.connect(secure.url, secure.operator, tls_ca=secure.authority) as operator:
        assert "keeper/keeper-1" in (await operator.status()).services
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with await asyncio.to_thread(direct.open, secure.page) as page:
        assert b"<html" in page.read()


async def test_it_says_whether_margin_is_on_and_does_not_start_on_forgotten_rules(secure, tmp_path):
    assert "Margin is off" in secure.said
    async with up(tmp_path / "data", tmp_path / "log", "--rules", ROOT / "examples/venue.toml") as venue:
        assert "Margin is on, and with no [margin.caps]" in venue.said
        async with await Operator.connect(venue.url, venue.data / "credentials" / "operator.nk") as operator:
            await operator.deposit("bob", 1)
        venue.process.terminate()
        await venue.process.wait()
    again = ("up", "--data", venue.data, "--port", 0, "--console-port", 0)
    process = await start_command(*again, stderr=asyncio.subprocess.PIPE)
    try:
        assert await process.stdout.readline() == b""
        assert b"has run with margin" in await process.stderr.read()
        assert await process.wait() == 2
    finally:
        with suppress(ProcessLookupError):
            process.terminate()


async def test_a_client_refuses_a_server_whose_certificate_it_does_not_trust(secure):
    with pytest.raises(Rejected, match="certificate"):
        await connect(secure.url.replace("tls:", "nats:"), secure.operator, patience_seconds=1.5)


async def test_an_account_works_as_soon_as_it_is_added_and_is_dropped_as_soon_as_it_is_removed(
    secure, tmp_path
):
    added = await command("admin", "account", "add", "alice", "--data", secure.data)
    seed = shutil.copy(added.out.strip(), tmp_path)
    async with await Client.connect(secure.url, seed, tls_ca=secure.authority, retry_seconds=0) as alice:
        assert await alice.place("buy", call("A", 100), quantity=1, price=1)
        assert (await command("admin", "account", "remove", "alice", "--data", secure.data)).status == 0
        with pytest.raises(Rejected):
            await alice.orders()
    with pytest.raises(Rejected) as refusal:
        await Client.connect(secure.url, seed, tls_ca=secure.authority)
    assert refusal.value.code is Code.NOT_ALLOWED


async def test_a_folder_in_use_is_refused(secure):
    second = await command("up", "--data", secure.data, "--port", 0)
    assert second.status == 2
    assert "in use by another exchange" in second.err


async def test_a_service_that_dies_is_started_again(secure):
    def keepers():
        return [pid for pid, words in descendants(secure.process.pid).items() if "keeper" in words]

    (first,) = keepers()
    os.kill(first, signal.SIGKILL)
    async with await Operator.connect(secure.url, secure.operator, tls_ca=secure.authority) as operator:
        assert (await operator.halt("B")).halted
    assert first not in keepers()


async def test_secrets_are_private_and_in_no_log(secure):
    seeds = list(secure.data.rglob("*.nk"))
    assert len({seed.read_text() for seed in seeds}) == len(seeds) > len(Service)
    assert {path.stat().st_mode & 0o077 for path in (secure.data, *seeds)} == {0}
    logs = secure.log.read_text() + (secure.data / "nats.log").read_text()
    assert '"ready"' in logs
    for secret in (*(seed.read_text().strip() for seed in seeds), secure.key.read_text().splitlines()[1]):
        assert secret not in logs


async def test_ctrl_c_stops_every_service_cleanly_and_leaves_no_process(secure):
    processes = descendants(secure.process.pid)
    secure.process.send_signal(signal.SIGINT)
    assert await secure.process.wait() == 0
    assert not any(map(is_running, processes))
    stopped = re.findall(r'"service":"([a-z-]+)".*"event":"stopped"', secure.log.read_text())
    assert sorted(stopped) == sorted(Service)
    assert '"level":"error"' not in secure.log.read_text()


async def test_killing_it_outright_leaves_no_process_and_frees_the_folder(tmp_path):
    async with up(tmp_path / "data", tmp_path / "log") as running:
        processes = descendants(running.process.pid)
        assert len(processes) > len(Service)

    async def all_have_ended():
        return not any(map(is_running, processes))

    await eventually(all_have_ended)
    backup = await command("admin", "backup", tmp_path / "backup.zip", "--data", tmp_path / "data")
    assert backup.status == 0, backup.err
