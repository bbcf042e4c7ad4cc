"""What a column's heading means, in any vendor's spelling."""

import re
from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

from combex.files.values.cells import narrow
from combex.market.contract import OptionType

# Headings without case, spaces or punctuation. Where a table has several for one field, the earliest wins.
# Only whole headings count: IVBid and underlying_bid are not bids.
_SPELLINGS = {
    "id": "id orderid clientorderid clordid order ordernumber orderno",
    "account": "account accountid trader",
    "side": "side buysell buyorsell action direction",
    "quantity": "quantity qty orderqty contracts amount",
    "price": "price limitprice limit unitprice",
    "symbol": "optionsymbol contractsymbol osisymbol occsymbol osi occ opra oprasymbol optioncode"
    " optionticker contractname instrumentname localsymbol rawsymbol option contract symbol instid"
    " instrument contractid optionroot tradingsymbol",
    "description": "description financialinstrument securitydescription name",
    "root": "root rootsymbol rootoftheoptionsymbol tradingclass",
    "underlying": "underlying underlyingsymbol underlyingticker underlyingassetticker undersymbol basket"
    " stocksymbol actsymbol chainsymbol basesymbol underlier",
    "ticker": "ticker tickersymbol stock asset",
    "security": "secid securityid",
    "type": "optiontype cpflag ccallpput putcall callput callorput putorcall contracttype opttype optiontyp"
    " right optionright cp pc putcallindicator instrumentclass type kind",
    "strike": "strikepriceoftheoptiontimes1000 strike strikeprice strikes strikepx strikepr exerciseprice",
    "expiry": "expiry expiration expirationdate expirydate exdate expirationdateoftheoption expdate expirdate"
    " expiredate expirydt optionexpiration lasttradedateorcontractmonth maturity maturitydate exp expires"
    " expirationtimestamp",
    "quote_date": "quotedate thedateofthisprice datadate date asof asofdate pricedate snapshotdate biddate"
    " tradedate tradingdate quotedatetime quotetimestamp datetime timestamp snapshottime quotetimeinlong"
    " creationtimestamp tsrecv tsevent lastupdated updated",
    "time": "quotetime quotereadtime msofday time",
    "bid": "bid bidprice bestbid bestbidprice highestclosingbidacrossallexchanges bideod closebid bidclose"
    " closingbid bidpx bidpx00 bid1price topbidprice bid1545 bp",
    "ask": "ask askprice bestask bestoffer offer offerprice bestaskprice lowestclosingaskacrossallexchanges"
    " askeod closeask askclose closingask askpx askpx00 ask1price topaskprice ask1545 ap",
    "bid_size": "bidsize bidqty bidquantity bidamount bestbidsize bestbidamount bidsizeeod bidsz bidsz00"
    " bid1size topbidquantity bidsize1545 bs",
    "ask_size": "asksize askqty askquantity askamount offersize bestasksize bestoffersize bestaskamount"
    " asksizeeod asksz asksz00 ask1size topaskquantity asksize1545 as",
    "size": "bidasksize size",
    "exchange": "exchange venue publisherid",
    "spot": "underlyingprice forwardprice underlyinglast underlyingclose underlyingassetprice underlyingvalue"
    " stockprice stkpx spot spotprice indexprice",
    "currency": "quotecurrency currency",
    "morning": "amsettlement amsettlementflag amsetflag",
    "adjusted": "ssflag settlementflag0standard1nonstdenonstdexpdate nonstandard",
    "multiplier": "contractsize multiplier sharespercontract",
}
_KNOWN = {
    spelling: (field, rank)
    for field, spellings in reversed(_SPELLINGS.items())
    for rank, spelling in enumerate(spellings.split())
}
_TYPES = dict.fromkeys(("call", "calls", "c", "ce"), OptionType.CALL)
_TYPES |= dict.fromkeys(("put", "puts", "p", "pe"), OptionType.PUT)

_LONGEST = 100  # Past any real heading. It bounds what is cached.
# Objects that only group fields in JSON, units, and what pandas adds to a repeated heading.
_PACKAGING = re.compile(
    r"^(?:details|last_quote)[._]|^(?:latest_?quote|quote|hd|levels|contract|option)\."
    r"|\.raw$|[._][1xy]$|[ _(\[]+(?:usd|eur|gbp|inr)[)\]]?$",
    re.IGNORECASE,
)
_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|[0-9]+|[^\W_]")


class Meaning(NamedTuple):
    field: str
    rank: int
    spelling: str
    type: OptionType | None
    """Set where the heading is for calls or puts only, as in `c_Bid` or `Put Ask`."""


def option_type(word: str) -> OptionType | None:
    return _TYPES.get(narrow(word).lower().removesuffix(" option"))


def count_known(headings: Iterable[str]) -> int:
    return sum(meaning_of(heading) is not None for heading in headings)


def meaning_of(heading: str) -> Meaning | None:
    return _meaning_of(heading) if len(heading) <= _LONGEST else None


@lru_cache(maxsize=4096)
def _meaning_of(heading: str) -> Meaning | None:
    words = [word.lower() for word in _WORD.findall(_PACKAGING.sub("", narrow(heading).strip()))]
    spelling = "".join(words)
    if spelling in _KNOWN:
        return Meaning(*_KNOWN[spelling], spelling, None)
    if spelling in ("calls", "puts", "call", "put"):
        return Meaning("symbol", len(_KNOWN), spelling, _TYPES[spelling])
    for word, kind in _TYPES.items():
        whole_word = len(word) > 2 or word in words[:1] + words[-1:]
        for rest in (spelling.removeprefix(word), spelling.removesuffix(word)):
            if whole_word and rest in _KNOWN:
                return Meaning(*_KNOWN[rest], rest, kind)
    return None
