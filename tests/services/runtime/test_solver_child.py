import gc
from datetime import date, timedelta
from decimal import Decimal
from types import SimpleNamespace

from combex import Contract, Order, Terms, split_markets
from combex_services.runtime.solver import child
from combex_services.runtime.solver.job_text import JobWriter
from combex_services.runtime.solver.jobs import QuoteJob

FIRST = date(2141, 3, 1)


def job(day):
    """On the day of its expiry."""
    orders = [Order.parse(f"o{k}", "sell", Contract("call", "A", k, day), 1, 200 - k) for k in (90, 110)]
    terms, wanted = Terms(lot=Decimal(1), as_of=day), [Contract("call", "A", 100, day)]
    return JobWriter().write(QuoteJob("job", terms, split_markets(orders)[0], wanted, Decimal(1), False))


def test_a_solver_keeps_no_contract_that_has_expired(monkeypatch):
    later, answers, kept = FIRST + timedelta(2), [], set()

    def jobs():
        yield from map(job, (FIRST, later))
        gc.collect()
        kept.update(each.expiry for each in gc.get_objects() if type(each) is Contract)

    pipes = SimpleNamespace(jobs=jobs, send=lambda well, *_: answers.append(well))
    monkeypatch.setattr(child, "Pipes", lambda: pipes)
    monkeypatch.setattr(child, "collect_garbage_rarely", lambda: None)
    monkeypatch.setattr(child, "SOLVER_NICENESS", 0)
    child.main(combo=False)
    assert answers == [True, True]
    assert kept & {FIRST, later} == {later}
