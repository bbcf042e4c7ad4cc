"""What a column's heading means, in any vendor's spelling."""

import re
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
    "price": "price limitprice lmtprice limit unitprice",
    "symbol": "optionsymbol contractsymbol osisymbol occsymbol osi occ opra oprasymbol optioncode"
    " optionticker contractname instrumentname localsymbol rawsymbol option contract symbol instid"
    " instrument contractid optionroot tradingsymbol",
    "description": "description financialinstrument securitydescription name securitydes dsplyname cfname",
    "root": "root rootsymbol rootoftheoptionsymbol tradingclass",
    "underlying": "underlying underlyingsymbol underlyingticker underlyingassetticker undersymbol basket"
    " stocksymbol actsymbol chainsymbol basesymbol underlier optundlticker undlticker",
    "ticker": "ticker tickersymbol stock asset",
    "security": "secid securityid",
    "type": "optiontype cpflag ccallpput putcall callput callorput putorcall contracttype opttype optiontyp"
    " right optionright cp pc putcallindicator instrumentclass type kind optputcall putcallind putcallflag",
    "strike": "strikepriceoftheoptiontimes1000 strike strikeprice strikes strikepx strikepr exerciseprice"
    " optstrikepx strikeprc exercise",
    "expiry": "expiry expiration expirationdate expirydate exdate expirationdateoftheoption expdate"
    " expirdate expiredate expirydt optionexpiration lasttradedateorcontractmonth maturity maturitydate exp"
    " expires expirationtimestamp optexpiredt expirydates lasttradingdayorcontractmonth",
    "quote_date": "quotedate thedateofthisprice datadate date asof asofdate pricedate snapshotdate biddate"
    " tradedate tradingdate quotedatetime quotetimestamp datetime timestamp snapshottime quotetimeinlong"
    " creationtimestamp tsrecv tsevent lastupdated updated",
    "time": "quotetime quotereadtime msofday time quotemsofday",
    "bid": "bid bidprice bestbid bestbidprice highestclosingbidacrossallexchanges bideod closebid bidclose"
    " closingbid bidpx bidpx00 bid1price topbidprice bid1545 bp pxbid cfbid trbidprice bidprice1 bid1"
    " buyprice1",
    "ask": "ask askprice bestask bestoffer offer offerprice bestaskprice lowestclosingaskacrossallexchanges"
    " askeod closeask askclose closingask askpx askpx00 ask1price topaskprice ask1545 ap pxask cfask"
    " traskprice askprice1 ask1 sellprice1",
    "bid_size": "bidsize bidqty bidquantity bidamount bestbidsize bestbidamount bidsizeeod bidsz bidsz00"
    " bid1size topbidquantity bidsize1545 bs pxbidsize bidvolume1 bidsize1 bidqty1 buyquantity1",
    "ask_size": "asksize askqty askquantity askamount offersize bestasksize bestoffersize bestaskamount"
    " asksizeeod asksz asksz00 ask1size topaskquantity asksize1545 as pxasksize askvolume1 asksize1 askqty1"
    " sellquantity1",
    "size": "bidasksize size",
    "exchange": "exchange venue publisherid",
    "spot": "underlyingprice forwardprice underlyinglast underlyingclose underlyingassetprice"
    " underlyingvalue stockprice stkpx spot spotprice indexprice optundlpx underlyingspotprice",
    "currency": "quotecurrency currency",
    "morning": "amsettlement amsettlementflag amsetflag",
    "adjusted": "ssflag settlementflag0standard1nonstdenonstdexpdate nonstandard",
    "multiplier": "contractsize multiplier sharespercontract optcontsize",
}
FIELDS = tuple(_SPELLINGS)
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
# Objects whose bids and asks are not the option's own, present prices.
_FOREIGN = re.compile(
    r"under|stock|spot|index|fut|greek|iv|vol|imp|prev|trade|day|theo|ch(?:an)?g|\s", re.IGNORECASE
)
_LEG = re.compile(r"(calls?|puts?|ce|pe|c|p)(?:_?(?:options?|leg|quote|data|contract))?", re.IGNORECASE)
_NESTED = ("symbol", "type", "strike", "expiry", "bid", "ask", "bid_size", "ask_size")
_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|[0-9]+|[^\W_]")


class Meaning(NamedTuple):
    field: str
    rank: int
    spelling: str
    type: OptionType | None
    """Set where the heading is for calls or puts only, as in `c_Bid` or `Put Ask`."""


def option_type(word: str) -> OptionType | None:
    return _TYPES.get(narrow(word).lower().removesuffix(" option"))


def meaning_of(heading: str) -> Meaning | None:
    return _meaning_of(heading) if len(heading) <= _LONGEST else None


@lru_cache(maxsize=4096)
def _meaning_of(heading: str) -> Meaning | None:
    """Nested keys are joined by dots. An outer one may name the type, or only group the inner ones."""
    outer, _, inner = heading.partition(".")
    if (meaning := _spelt(heading)) or not inner or not (meaning := _meaning_of(inner)):
        return meaning
    if leg := _LEG.fullmatch(outer):
        return meaning._replace(type=_TYPES[leg[1].lower()])
    if meaning.field in _NESTED and not _FOREIGN.search(outer):
        return meaning._replace(rank=meaning.rank + len(_KNOWN))
    return None


def _spelt(heading: str) -> Meaning | None:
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
