"""The production overlay's own commands, settings and probes, run as local processes."""

import asyncio
import json
import signal

import pytest
from prometheus_client.parser import text_string_to_metric_families

from combex.client import Client, Operator
from combex.market.rejection import Rejected
from combex.protocol.endpoints import Role
from tests.deploy.cluster import running_cluster
from tests.deploy.manifests import by_name
from tests.deploy.queries import queries, series_needed
from tests.support.live import call, eventually, take, ticker

FROM_KUBERNETES = ("kube_", "kubelet_")


@pytest.fixture(scope="module")
async def cluster(tmp_path_factory):
    async with running_cluster(tmp_path_factory.mktemp("cluster")) as cluster:
        yield cluster


@pytest.fixture(scope="module")
async def buyer(cluster):
    async with await cluster.connect(Client, "buyer") as client:
        yield client


@pytest.fixture(scope="module")
async def seller(cluster):
    async with await cluster.connect(Client, "seller") as client:
        yield client


async def trade(buyer, seller, contract):
    """A bid of 12 meets an ask of 10. Returns the buyer's report."""
    await seller.place("sell", contract, quantity=1, price=10)
    bid = await buyer.place("buy", contract, quantity=1, price=12)
    return await fill_of(buyer, bid)


async def fill_of(trader, order):
    (report,) = await take(
        trader.reports(after=0), 1, lambda r: (r.exec_type, r.order.order_id) == ("trade", order.order_id)
    )
    return report


async def samples(cluster):
    """What Prometheus would store, with the labels that the PodMonitor adds."""
    found = []
    for pod in cluster.services:
        target = {"job": "combex", "pod": pod.name, "component": pod.component}
        found.append(("up", target, 1))
        for family in text_string_to_metric_families(await pod.get(pod.ports["metrics"], "/metrics")):
            found += [(sample.name, sample.labels | target, sample.value) for sample in family.samples]
    return found


async def total(cluster, metric, **labels):
    return sum(
        value
        for name, has, value in await samples(cluster)
        if name == metric and labels.items() <= has.items()
    )


async def monitor(node, path):
    return json.loads(await node.get(node.ports["monitor"], path))


async def streams_on(node, account):
    (details,) = (await monitor(node, f"/jsz?acc={account}&consumers=true&config=true"))["account_details"]
    assert details["name"] == account
    return {stream["name"]: stream for stream in details["stream_detail"]}


async def lag_for_keda(cluster, clearer):
    """KEDA's steps: list the nodes, find the one that leads the consumer, and add up its two counts."""
    (trigger,) = by_name(cluster.documents, "ScaledObject")[clearer]["spec"]["triggers"]
    wanted, host_names = trigger["metadata"], {address: host for host, address in cluster.hosts.items()}
    server = await monitor(cluster.nodes[0], "/varz")
    assert not server.get("connect_urls"), "KEDA would go by these, and not by the routes"
    for route in server["cluster"]["urls"]:
        name, service = host_names[route.partition(":")[0]].split(".")
        node = cluster.pods[name]
        assert wanted["natsServerMonitoringEndpoint"] == f"{service}.combex.svc:{node.ports['monitor']}"
        for consumer in (await streams_on(node, wanted["account"]))[wanted["stream"]]["consumer_detail"]:
            if (consumer["name"], consumer["cluster"].get("leader")) == (wanted["consumer"], name):
                return consumer["num_pending"] + consumer["num_ack_pending"]
    return None


async def test_every_series_that_an_alert_or_a_panel_reads_exists_before_the_first_order(cluster):
    exposed = set()
    for name, labels, _ in await samples(cluster):
        exposed |= {(name, None, None), *((name, label, None) for label in labels)}
        exposed |= {(name, label, value) for label, value in labels.items()}
    needed = {series for query in queries() for series in series_needed(query)}

    assert ("combex_keeper_notices_total", "notice", "storage_full") in needed
    assert {series for series in needed - exposed if not series[0].startswith(FROM_KUBERNETES)} == set()


async def test_every_pod_is_live_and_the_console_serves_its_page(cluster):
    assert [name for name, pod in cluster.pods.items() if not await pod.passes("liveness")] == []
    console = cluster.pods["console-0"]
    assert "<html" in await console.get(console.ports["web"], "/")


async def test_every_stream_has_three_copies_and_every_node_syncs_and_insists_on_tls(cluster):
    for node in cluster.nodes:
        server, streams = await monitor(node, "/varz"), await streams_on(node, "EXCHANGE")
        assert server["jetstream"]["config"]["sync_always"]
        assert server["tls_required"]
        assert server["cluster"]["tls_verify"]
        assert "JOURNAL" in streams
        assert {stream["config"]["num_replicas"] for stream in streams.values()} == {3}


async def test_keepers_see_a_limit_on_storage_below_the_servers_own(cluster, seller):
    await seller.place("sell", call(ticker(), 100), quantity=1, price=9, time_in_force="ioc")
    node = cluster.nodes[0]

    async def limit_seen():
        used = [value for name, _, value in await samples(cluster) if name == "combex_storage_used_ratio"]
        stored = sum(stream["state"]["bytes"] for stream in (await streams_on(node, "EXCHANGE")).values())
        servers = (await monitor(node, "/varz"))["jetstream"]["config"]["max_storage"]
        return max(used) and 0.7 < stored / max(used) / servers < 0.8

    await eventually(limit_seen)


async def test_an_order_can_be_followed_through_the_logs_of_every_service(cluster, buyer, seller):
    """These are the steps that docs/operations.md gives."""
    name = ticker()
    await seller.place("sell", call(name, 50), quantity=1, price=99)  # A market that empties has no quotes.
    report = await trade(buyer, seller, call(name, 100))
    order_id = report.order.order_id

    async def line(service, event, where):
        async def look():
            lines = [line for pod in cluster.services if pod.component == service for line in pod.logs()]
            return next((line for line in lines if line["event"] == event and where(line)), None)

        return await eventually(look)

    def names_order(line):
        return f'"{order_id}"' in json.dumps(line)

    accepted = await line("gateway", "accepted", names_order)
    stored = await line("keeper", "journalled", names_order)
    matched = await line("keeper", "matched", names_order)
    closed = await line(
        "keeper", "auction_closed", lambda line: f'"{matched["match_id"]}"' in json.dumps(line)
    )
    await line("single-clearer", "job_solved", lambda line: line["attempt"] == closed["attempt"])
    await line("ledger", "fills_booked", names_order)
    await line(
        "quote-publisher",
        "quotes_published",
        lambda line: line["book"] == stored["book"] and line["sequence"] >= stored["sequence"],
    )
    assert (accepted["account"], stored["exec_type"], report.last_price) == ("buyer", "new", 11)
    assert [position.quantity for position in (await buyer.positions()).positions] == [1]


async def test_keda_sees_the_jobs_of_one_kind_of_clearer_wait_until_it_is_back(cluster, buyer, seller):
    clearer, (a, b) = cluster.pods["combo-clearer-0"], (ticker(), ticker())

    async def lags_are(single, combo):
        lags = [await lag_for_keda(cluster, f"{kind}-clearer") for kind in ("single", "combo")]
        return None not in lags and [bool(lag) for lag in lags] == [single, combo]

    clearer.process.send_signal(signal.SIGSTOP)
    try:
        await seller.place("sell", call(a, 100), quantity=1, price=4)
        await seller.place("sell", call(b, 100), quantity=1, price=4)
        bid = await buyer.place("buy", call(f"{a} + {b}", 200), quantity=1, price=10)
        await eventually(lambda: lags_are(single=False, combo=True))
    finally:
        clearer.process.send_signal(signal.SIGCONT)

    assert (await fill_of(buyer, bid)).last_quantity == 1
    await eventually(lambda: lags_are(single=False, combo=False))
    assert await total(cluster, "combex_auctions_total", queue="combo") >= 1
    for phase in ("search", "proof"):
        assert await total(cluster, "combex_solve_seconds_total", phase=phase) > 0


async def test_an_account_comes_and_goes_with_its_secret_though_nodes_get_it_at_different_times(
    cluster, seller
):
    async def apply(pause_seconds):
        secrets = cluster.secrets()
        for node in cluster.nodes:
            node.mount(cluster.config_maps, secrets)
            await asyncio.sleep(pause_seconds)

    async def is_gone():
        pages = [await monitor(node, "/connz?acc=carol") for node in cluster.nodes]
        return not any(page["connections"] for page in pages)

    cluster.registry.add("carol", Role.TRADER)
    await apply(pause_seconds=1.5)
    for node in cluster.nodes:
        async with await cluster.connect(Client, "carol", [node]) as carol:
            assert (await trade(carol, seller, call(ticker(), 100))).last_price == 11

    async with await cluster.connect(Client, "carol") as carol:
        assert not await is_gone()
        cluster.registry.remove("carol")
        await apply(pause_seconds=0)
        await eventually(is_gone)
        with pytest.raises(Rejected):
            await carol.orders()


async def test_an_order_outlives_restarts_of_the_journals_leader_and_of_its_keeper(cluster, buyer, seller):
    book = ticker()
    bid = await buyer.place("buy", call(book, 100), quantity=1, price=12)
    async with await cluster.connect(Operator, "operator") as operator:
        (keeper,) = [status.owner for status in (await operator.status()).books if status.book == book]
    leader = (await streams_on(cluster.nodes[0], "EXCHANGE"))["JOURNAL"]["cluster"]["leader"]

    for pod in (cluster.pods[leader], cluster.pods[keeper]):
        assert await asyncio.to_thread(pod.stop) == 0
        assert not await pod.passes("liveness")
        pod.run(cluster.config_maps)
        await pod.wait_until_ready()

    await seller.place("sell", call(book, 100), quantity=1, price=10)
    assert (await fill_of(buyer, bid)).last_price == 11
