"""One seed: a storm of faults, the calm after it, and the check of every promise."""

import asyncio
import hashlib
import logging
import math
import random
import sys
from collections import Counter
from contextlib import contextmanager
from dataclasses import dataclass
from decimal import Decimal
from types import SimpleNamespace
from unittest.mock import AsyncMock, patch

import structlog
from msgspec.structs import replace

from combex.audit.discrepancy import Discrepancy
from combex.book.rules import BasketSchedule, MarginRules, PriceBand, Rules, Schedule
from combex.book.state.book import Corrupt
from combex.client import transport
from combex.market.amounts import TICK
from combex.market.rejection import Rejected
from combex.market.terms import Pricing
from combex.transport import retry
from combex_services.gateway import keeper_client, turns
from combex_services.gateway import server as request_server
from combex_services.keeper import host, placement, verifier
from combex_services.keeper.reserve import Reserve
from combex_services.ops.inspection import inspect
from combex_services.runtime import names
from tests.simulation.collateral import CollateralHistory
from tests.simulation.connection import Connection, SimulatedStore
from tests.simulation.faults import STORM_SECONDS, Faults
from tests.simulation.loop import VirtualLoop
from tests.simulation.makers import Maker, Retriers
from tests.simulation.ordering import check_maker, check_retriers
from tests.simulation.parties import (
    Deployment,
    GatewayProcess,
    KeeperProcess,
    LedgerProcess,
    VerifyingProcess,
    start_clearers,
    trim_now_and_then,
)
from tests.simulation.promises import Broken, History, require
from tests.simulation.server import Server
from tests.simulation.traders import Traders
from tests.simulation.treasury import CAPS, Treasurer

CALM_SECONDS = 60
"""Everything must have finished this long after the last fault."""
OFF, ON, SWITCHED_ON = "off", "on", "switched"
"""What a seed does about margin."""

_MARGINS = [OFF] * 4 + [ON] * 3 + [SWITCHED_ON]
_BATCH = {"clearing": "batch", "interval_seconds": 0.7, "deadline_seconds": 0.5}
_RULES = [
    Rules(single=Schedule(deadline_seconds=0.5), baskets=BasketSchedule(**_BATCH)),
    Rules(single=Schedule(**_BATCH), baskets=BasketSchedule(**_BATCH)),
]
_WHOLE = {"pricing": Pricing.RESTING, "lot": Decimal(1)}
_TERMS = [{}, {"pricing": Pricing.RESTING}, _WHOLE, _WHOLE | {"band": PriceBand(Decimal("0.1"), Decimal(1))}]
_EXPECTED_ERRORS = ("storage_full", "job_failed")


@dataclass
class Outcome:
    broken: str | None
    reached: Counter
    journal: list

    def digest(self):
        return hashlib.sha256(b"".join(stored.data for stored in self.journal)).hexdigest()


def simulate(seed, gateway_count=2, margin=None):
    """Without gateways and their users, a seed is several times as fast."""
    loop = VirtualLoop()
    faults = Faults(seed, loop)
    server = Server(loop, faults)
    rules = replace(faults.random.choice(_RULES), **faults.random.choice(_TERMS))
    rules = replace(rules, self_trade=faults.random.choice(["allow", "cancel_older"]))
    margin, collateral = margin or random.Random(f"margin {seed}").choice(_MARGINS), None
    if margin != OFF:
        uncapped = faults.random.choice([None, None, None, None, "B", "N"])
        caps = {ticker: cap for ticker, cap in CAPS.items() if ticker != uncapped}
        rules, collateral = replace(rules, margin=MarginRules(True, caps)), CollateralHistory(server, caps)
        faults.counts[f"margin {margin}"] += 1
    history, broken = History(server, rules, collateral), None
    with scaled_down(loop, faults), _listening_to_logs(loop, faults.counts):
        try:
            loop.run(_play(server, rules, history, gateway_count, margin))
        except (Broken, Corrupt, Discrepancy) as error:
            broken = f"{type(error).__name__.lower()}: {error}"
    reached = faults.counts + history.reached() + (collateral.reached if collateral else Counter())
    return Outcome(broken, reached, server.journal)


async def _play(server, rules, history, gateway_count, margin):
    faults, traders = server.faults, Traders(server)
    faults.storm_begins = math.inf
    await start_clearers(server, traders.tip_off)
    keepers = Deployment(replace(rules, margin=MarginRules()) if margin == SWITCHED_ON else rules)
    for number in range(faults.random.choice([2, 2, 3])):
        KeeperProcess(server, keepers, f"keeper-{number}-{faults.random.randrange(1000)}")
    gateways = [GatewayProcess(server, Deployment(rules), f"gateway-{n}") for n in range(gateway_count)]
    makers = [Maker(server, f"maker{n}", gateway.settings.instance) for n, gateway in enumerate(gateways)]
    retriers = Retriers(server)
    treasurer = None if margin == OFF else Treasurer(server, makers)
    if margin == ON:
        await treasurer.open_accounts()
    faults.storm_begins = server.loop.time()
    users = [traders.trade(), *(maker.quote() for maker in makers)]
    users += [retriers.trade(), retriers.operate()] if gateways else []
    if margin != OFF:
        users.append(treasurer.work() if margin == ON else _switch_on(server, keepers, history, treasurer))
    work = [asyncio.create_task(each) for each in (*users, trim_now_and_then(server))]
    await asyncio.sleep(STORM_SECONDS)
    await _finish(server, history, work, gateways)
    if treasurer:
        await asyncio.sleep(margin == SWITCHED_ON)  # For the custodian to hear from the last book to open.
        while not await _in_time(treasurer.close_accounts(history)):
            await _finish(server, history, work, gateways)
        history.collateral.check_answers(treasurer.heard)
    told = traders.told() + [sent.reply for maker in makers for sent in maker.sent]
    history.check(told, traders.refused().union(*(maker.refused() for maker in makers)))
    for maker in makers:
        check_maker(maker, history)
    check_retriers(retriers, history)
    summary = (await inspect(SimulatedStore(Connection(server)))).finish()
    # The audit's bound is that of fractions, which a match in whole lots may be unable to reach.
    # With packages, a solver's scenarios may give a loose one, across books or under a protection.
    short = [m for m in history.matches if m.match.bound > m.match.surplus + TICK]
    excused = sum(
        m.terms.lot == 1 or m.match.status == "deadline" or any(f.legs for f in m.match.fills) for m in short
    )
    unshown = summary.matches - summary.shown_best - summary.market_trimmed
    require(unshown <= excused, "each match is the best there was")
    server.faults.counts["match short of its bound"] += unshown
    require(summary.worst_case_proved == summary.matches, "the audit proves each match")
    server.faults.counts["state hash compared"] += summary.state_hashes


async def _switch_on(server, keepers, history, treasurer):
    """Only these seeds have a ledger, since no other book needs one before its contracts expire."""
    random = server.faults.random
    await asyncio.sleep(random.uniform(1, 4))
    history.collateral.unmargined = set(map(names.book_in, server.subjects(names.Stream.JOURNAL, ">")))
    LedgerProcess(server, Deployment(history.rules), "ledger")
    await asyncio.gather(keepers.roll_out(history.rules, random), treasurer.open_accounts(), treasurer.work())


async def _finish(server, history, work, gateways):
    for _ in range(CALM_SECONDS):
        history.catch_up()
        require(not server.loop.errors, f"no service fails: {server.loop.errors}")
        unfinished = history.unfinished() if all(task.done() for task in work) else "a request has no answer"
        if any(gateway.backlog is not None for gateway in gateways):
            unfinished = "a gateway is frozen"
        if unfinished is None:
            break
        await asyncio.sleep(1)
    require(unfinished is None, f"everything finishes once faults stop, but {unfinished}")
    await asyncio.gather(*work)


async def _in_time(requests):
    try:
        return await asyncio.wait_for(requests, CALM_SECONDS)
    except (TimeoutError, Rejected) as error:
        raise Broken(f"requests are answered once faults stop, but: {error!r}") from None


@contextmanager
def scaled_down(loop, faults):
    """Snapshots come every few entries, small certificates may count as large, and no queue is measured."""

    async def idle(store):
        await loop.create_future()

    clock = SimpleNamespace(monotonic=loop.time)
    with (
        patch.object(keeper_client, "time", clock),
        patch.object(request_server, "time", clock),
        patch.object(turns, "time", clock),
        patch.object(transport, "time", clock),
        patch.object(transport, "os", SimpleNamespace(urandom=faults.random.randbytes)),
        patch.object(host, "SNAPSHOT_ENTRIES", faults.random.choice([3, 8, 1000])),
        patch.object(verifier, "INLINE_BYTES", faults.random.choice([4, verifier.INLINE_BYTES])),
        patch.object(verifier, "SolverProcess", lambda module: VerifyingProcess(faults)),
        patch.object(retry, "JITTER", faults.random),
        patch.object(placement, "measure_queues", idle),
        patch.object(Reserve, "measure", AsyncMock()),
        patch.object(Reserve, "watch", AsyncMock()),
    ):
        yield


@contextmanager
def _listening_to_logs(loop, counts):
    """A host restarts its book after any error, which would hide a broken invariant."""

    def listen(logger, level, line):
        if line["event"] == "book_fenced":
            counts["keeper fenced"] += 1
        elif level != "warning" and line["event"] not in _EXPECTED_ERRORS:
            loop.errors.append(f"{line['event']}: {sys.exception()!r}")
        raise structlog.DropEvent

    before = structlog.get_config()
    quiet = structlog.make_filtering_bound_logger(logging.WARNING)
    structlog.configure([listen], quiet, cache_logger_on_first_use=False)
    try:
        yield
    finally:
        structlog.configure(**before)
