"""The real keepers, gateways, ledger and trim, and a stand-in for the clearers."""

import asyncio
from contextlib import suppress
from contextvars import Context
from datetime import UTC, datetime
from types import SimpleNamespace

from msgspec.structs import replace

from combex.book.messages import AuctionJob, Failed
from combex.client.transport import ATTEMPT_SECONDS
from combex.market.match import UNCERTIFIED
from combex.market.order import Side
from combex.protocol.codec import decode, encode_internal
from combex_services import gateway, ledger
from combex_services.keeper.placement import Placement
from combex_services.runtime import names
from combex_services.runtime.messaging.bus import MessageBus
from combex_services.runtime.solver import verifying
from combex_services.runtime.solver.jobs import REPLY_HEADER
from combex_services.runtime.solver.process import SolverDown
from combex_services.runtime.storage.store import OUTAGES, StorageFull
from combex_services.runtime.storage.trim import trim
from tests.book import lies
from tests.book.harness import START
from tests.book.solving import solve
from tests.simulation.connection import Connection, FrontConnection, SimulatedStore
from tests.simulation.loop import PROCESS
from tests.simulation.server import LEASE_SECONDS

_COMMIT_LETTERS = tuple(b'{"type":"%s"' % name for name in (b"HoldRequest", b"Granted", b"Decision"))


class Deployment:
    """The rules that a process gets as it starts, and all that have started."""

    def __init__(self, rules):
        self.rules = rules
        self.processes = []

    async def roll_out(self, rules, random):
        """One at a time, so that keepers under both rules take books from each other."""
        self.rules = rules
        while old := [process for process in self.processes if process.alive and process.rules is not rules]:
            random.choice([old[0].stopping.set, old[0].restart])()
            await asyncio.sleep(random.uniform(0, 1) ** 2)


class Process:
    """Plays the part of `Runtime`. When it ends it is started again, under its name or a new one."""

    service: names.Service
    longest_freeze: float

    def __init__(self, server, deployment, name):
        self.alive, self.backlog = True, None
        self._server, self._faults = server, server.faults
        self.connection = Connection(server, self._tempt_fate)
        self._lease = names.lease(self.service, name)
        self._clock_error = self._faults.random.uniform(-0.1, 0.1)
        self._deployment, self.rules = deployment, deployment.rules
        deployment.processes.append(self)
        self.settings = SimpleNamespace(instance=name, service=self.service, shard=0)
        self.health = SimpleNamespace(started=False)
        self.stopping = asyncio.Event()
        self.after_reconnect = []
        self.store = SimulatedStore(self.connection)
        self.bus = MessageBus(self.connection, self.store)
        context = Context()
        context.run(PROCESS.set, self)
        server.loop.create_task(self._serve(), context=context)
        server.loop.create_task(self._keep_lease(), context=context.copy())

    def now(self):
        return START + self._server.loop.time() + self._clock_error

    def ready(self):
        self.health.started = True

    async def renew_lease(self):
        await self.store.overwrite(self._lease, b"")

    async def give_up_lease(self):
        with suppress(*OUTAGES):
            await self.store.purge(names.Stream.LEASES, self._lease)

    def kill(self):
        self.alive = False
        self.connection.drop()
        self._thaw()
        for task in self._server.loop.tasks_of(self):
            task.cancel()

    async def _serve(self):
        await self.run()
        self.restart()

    async def _keep_lease(self):
        while not self.stopping.is_set():
            with suppress(*OUTAGES):
                await self.renew_lease()
            await asyncio.sleep(LEASE_SECONDS * 0.7)

    async def _tempt_fate(self, payload):
        """Fate is harshest in the middle of a match across books."""
        faults, boost = self._faults, 20 if payload.startswith(_COMMIT_LETTERS) else 1
        if self.alive and faults.raging:
            if faults.strikes("crash", boost):
                self.restart()
            elif faults.strikes("shutdown"):
                self.stopping.set()
            elif faults.strikes("freeze", boost):
                self.backlog = []
                self._server.later(faults.random.uniform(0.1, self.longest_freeze), self._thaw)
                await asyncio.sleep(0)
        if not self.alive:
            raise asyncio.CancelledError

    def _thaw(self):
        backlog, self.backlog = self.backlog, None
        self._server.loop.resume(backlog or ())

    def restart(self):
        if self.alive:
            self.kill()
            random = self._faults.random
            name = random.choice([self.settings.instance, f"{self.service}-{random.randrange(10**6)}"])
            self._server.later(random.uniform(0, 1), type(self), self._server, self._deployment, name)


class KeeperProcess(Process):
    service, longest_freeze = names.Service.KEEPER, 3 * LEASE_SECONDS

    async def run(self):
        await Placement(self).run()


class GatewayProcess(Process):
    """It may freeze for longer than a client waits. Its maker does not follow it through a restart."""

    service, longest_freeze = names.Service.GATEWAY, 2 * ATTEMPT_SECONDS
    _front = None

    async def run(self):
        await gateway.serve(self)

    async def connect(self, kind):
        name = self.settings.instance
        self._front = FrontConnection(self._server, object() if name in self._server.gateways else name)
        return self._front

    def kill(self):
        if self._front is not None:
            self._front.drop()
        super().kill()


class LedgerProcess(Process):
    service, longest_freeze = names.Service.LEDGER, 3 * LEASE_SECONDS

    async def run(self):
        await ledger.serve(self)


async def start_clearers(server, leak):
    """The real solver's answers, after a while. A clearer that crashes loses its job.

    `leak` hears of each fill as the solve begins, so that traders can cancel at the worst moment.
    """
    faults, seen = server.faults, [UNCERTIFIED]

    async def take(message):
        if faults.strikes("clearer crash"):
            return
        job = decode(message.data, AuctionJob)
        answer = solve(job)
        for fill in answer.proposal.fills:
            leak(fill.order)
        if faults.fails_an_attempt("wrong proposal", boost=1 if answer.proposal.fills else 0.1):
            answer = _spoil(answer, job.market.orders, seen, faults)
        elif answer.proposal.fills:
            seen.append(answer.proposal.certificate)
        seconds = faults.random.uniform(0, 0.5)
        server.later(seconds, server.publish, message.headers[REPLY_HEADER], encode_internal(answer), None)

    await Connection(server).listen("jobs.>", take)


def _spoil(answer, orders, seen, faults):
    """A lie about the match, and then one about its certificate."""
    random, proposal = faults.random, answer.proposal
    claims = {
        "crash": None,
        "false surplus": replace(proposal, surplus=proposal.surplus + 1),
        "lowered offset": lies.lowered(proposal),
        "true fills": proposal,
    }
    if bids := [order for order in orders if order.side is Side.BUY]:
        claims["uncovered fill"] = lies.uncovered(proposal, random.choice(bids))
    claim = random.choice(list(claims))
    if (proposal := claims[claim]) is None:
        return Failed(answer.attempt, "crash")
    certificates = {
        "kept": proposal,
        "altered": lies.altered(proposal, random),
        "swapped": replace(proposal, certificate=random.choice(seen)),
        "missing": lies.without_certificate(proposal),
    }
    if proposal.fills:
        certificates["forged"] = lies.forged(proposal, orders)
    certificate = random.choice(list(certificates))
    faults.counts.update([f"lie: {claim}", f"lie: certificate {certificate}"])
    return replace(answer, proposal=certificates[certificate])


class VerifyingProcess:
    """The real child's answers, after a while that may outlast the auction's wait for its clearer."""

    def __init__(self, faults):
        self._faults = faults

    async def ask(self, job, seconds):
        faults = self._faults
        await asyncio.sleep(
            faults.random.uniform(0, 6) if faults.strikes("verifier slow") else faults.latency()
        )
        if faults.fails_an_attempt("verifier crash"):
            raise SolverDown("it crashed")
        faults.counts["verified in the child"] += 1
        return verifying.answer(job)

    async def start(self):
        pass

    async def aclose(self):
        pass


async def trim_now_and_then(server):
    """An operator trims the journal, and the command may die at any step."""
    faults = server.faults

    async def tempt_fate(payload):
        if faults.strikes("crash", boost=4):
            raise _Killed

    for _ in range(faults.random.choice([0, 0, 1, 2])):
        await asyncio.sleep(faults.random.uniform(2, 4))
        before = datetime.fromtimestamp(START + server.loop.time() - faults.random.uniform(0, 2), UTC)
        with suppress(_Killed, StorageFull):
            removed = await trim(SimulatedStore(Connection(server, tempt_fate)), before)
            faults.counts["entry trimmed"] += removed


class _Killed(BaseException):
    pass
