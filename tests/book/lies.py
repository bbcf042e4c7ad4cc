"""A clearer's lies. Each keeps every rule on fills, prices and cash, so only the certificate can stop it."""

import re
from decimal import Decimal

from msgspec import Raw, json
from msgspec.structs import replace

from combex.certificate.format import LEAF, Block, Certificate, Part
from combex.market.check import net_sales
from combex.market.match import UNCERTIFIED, Fill


def uncovered(proposal, bid):
    """Only this bid trades, and the exchange claims that it will owe nothing."""
    premium = bid.quantity * bid.price
    fills = (Fill(bid.id, bid.quantity, bid.price),)
    return replace(proposal, fills=fills, offset=Decimal(0), surplus=premium, bound=premium, scenarios=())


def lowered(proposal):
    """At a rate of 0."""
    return replace(proposal, offset=proposal.offset - 1, surplus=proposal.surplus + 1, scenarios=())


def without_certificate(proposal):
    return replace(proposal, certificate=UNCERTIFIED)


def altered(proposal, random):
    text = bytes(proposal.certificate)
    if numbers := list(re.finditer(rb"-?\d+", text)):
        number = random.choice(numbers)
        text = b"%b%d%b" % (text[: number.start()], int(number[0]) - 1, text[number.end() :])
    return replace(proposal, certificate=Raw(text))


def forged(proposal, orders):
    """A certificate in good form, about exactly these fills on at most two assets, whether safe or not."""
    by_id = {order.id: order for order in orders}
    sold = net_sales((by_id[fill.order], fill.quantity) for fill in proposal.fills)
    tickers, scale = sorted({ticker for contract in sold for ticker in contract.underlyings}), 10**9
    legs = []
    for contract, quantity in sold.items():
        kink = [*(dict(contract.weights).get(ticker, 0) for ticker in tickers), -contract.strike]
        legs.append([int(quantity * scale), *(int(contract.sign * number * scale) for number in kink)])
    block = Block([{ticker: 1} for ticker in tickers], legs)
    part = Part(scale**2, [block], [LEAF], [[1]])
    return replace(proposal, certificate=Raw(json.encode(Certificate([part]))))


def padded(proposal, size):
    """The same proof in so many more bytes."""
    return replace(proposal, certificate=Raw(b"{" + b" " * size + bytes(proposal.certificate)[1:]))
