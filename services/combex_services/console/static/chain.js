// A market's series: listed prices and sizes, implied prices, last trades and volatilities.

import { el } from "./dom.js";
import { amount } from "./format.js";
import { figure, scroller } from "./parts.js";

const COLUMNS = [
  ["Bid", "size"],
  ["Implied", "bid"],
  ["Implied", "ask"],
  ["Ask", "size"],
  ["Last", "volume"],
  ["IV", "%"],
];
const FEWEST_IN_CHAIN = 3; // Fewer series read better as lines of one list.

/** Each series' depth, with its latest quote if it has one. Depth is the fresher, and says what is listed. */
export function joinSeries(depth, quotes) {
  const key = ({ contract }) => `${contract.sign} ${contract.strike} ${contract.basket}`;
  const known = new Map(quotes.map((quote) => [key(quote), quote]));
  return depth.map((series) => ({ ...series, quote: known.get(key(series)) }));
}

/** Calls and puts face each other across their strike, in a table for each chain. Lone series follow by name. */
export function chainTables(book, quotes) {
  const places = placesFor(quotes);
  const baskets = [...Map.groupBy(quotes, ({ contract }) => contract.basket).values()];
  const isOwn = ([{ contract }]) => contract.basket === book;
  const isChain = (all) => isOwn(all) || all[0].contract.named || all.length >= FEWEST_IN_CHAIN;
  const rank = (all) => (isOwn(all) ? 0 : all[0].contract.named ? 1 : 2);
  const order = (a, b) => rank(a) - rank(b) || a[0].contract.label.localeCompare(b[0].contract.label);
  const others = baskets.filter((all) => !isChain(all)).flat();
  return [
    baskets
      .filter(isChain)
      .sort(order)
      .map((all) => [chainTitle(all[0], isOwn(all)), byStrike(all, places)]),
    others.length > 0 && byName(others, places),
  ];
}

export const chainKey = (quotes) =>
  el(
    "p.key",
    {},
    el("span", {}, el("span.better", {}, "Tinted"), " beats the listed price"),
    el("span", {}, frontierMark(), "On the frontier: no mix of other orders does better"),
    el("span", {}, "IV is the volatility of the mid price, from the chain's own forward"),
    quotes.some(isAwaited) && el("span", {}, "… Not worked out"),
  );

/** A long chain opens at the money: the first strike whose put costs more than its call. */
export function scrollToMoney(tables, quotes) {
  const baskets = Map.groupBy(quotes, ({ contract }) => contract.basket);
  for (const table of tables.querySelectorAll(".chain")) {
    scrollChain(table, baskets.get(table.dataset.key));
  }
}

const isAwaited = ({ bids, asks, quote }) => bids.length + asks.length > 0 && !quote?.implied;

const chainTitle = ({ contract, forward }, isOwn) =>
  (!isOwn || forward !== null) &&
  el(
    "h3.chain-title",
    { title: contract.basket },
    contract.label,
    forward !== null && el("small", {}, `Forward ${amount(forward)}`),
  );

function scrollChain(table, quotes) {
  const calls = new Map(
    quotes.filter(({ contract }) => contract.sign > 0).map((q) => [q.contract.strike, q.asks[0]?.price]),
  );
  const past = quotes.filter(
    ({ contract, asks }) =>
      contract.sign < 0 && Number(asks[0]?.price) > Number(calls.get(contract.strike) ?? NaN),
  );
  const strike = Math.min(...past.map(({ contract }) => contract.strike));
  const row = [...table.querySelectorAll("tbody tr")].find((each) => Number(each.dataset.key) === strike);
  const frame = row?.closest(".scroller");
  frame?.scrollTo(0, row.offsetTop - frame.clientHeight / 2);
}

function byStrike(quotes, places) {
  const strikes = new Map();
  for (const series of quotes) {
    const { strike, sign } = series.contract;
    strikes.set(strike, { ...strikes.get(strike), [sign > 0 ? "call" : "put"]: series });
  }
  const rows = [...strikes]
    .sort(([a], [b]) => a - b)
    .map(([strike, { call, put }]) =>
      el(
        "tr",
        { "data-key": strike },
        cells("call", call, places),
        el("th.strike", { scope: "row" }, amount(strike, 0, 9)),
        cells("put", put, places),
      ),
    );
  const group = (kind, name) => el(`th.group.${kind}`, { colspan: COLUMNS.length, scope: "colgroup" }, name);
  const head = el(
    "thead",
    {},
    el("tr", {}, group("call", "Calls"), el("td.strike"), group("put", "Puts")),
    el("tr", {}, headings("call"), el("th.strike", { scope: "col" }, "Strike"), headings("put")),
  );
  const table = el("table.chain", { "data-key": quotes[0].contract.basket }, head, el("tbody", {}, rows));
  return scroller("Calls and puts by strike", table);
}

function byName(quotes, places) {
  const order = ({ contract: a }, { contract: b }) => a.basket.localeCompare(b.basket) || a.strike - b.strike;
  const rows = quotes.toSorted(order).map((series) => {
    const { name, basket } = series.contract;
    const title = el("td.text", {}, el("code", { title: basket }, name));
    return el("tr", { "data-key": `${name} ${basket}` }, title, cells("", series, places));
  });
  const head = el("thead", {}, el("tr", {}, el("th.text", { scope: "col" }, "Contract"), headings("")));
  return scroller("Contracts by name", el("table.named", {}, head, el("tbody", {}, rows)));
}

const headings = (kind) =>
  COLUMNS.map(([name, below]) => el(`th.${kind}`, { scope: "col" }, name, " ", el("small.below", {}, below)));
const frontierMark = () => el("span.frontier", { role: "img", "aria-label": "on the frontier" });

function cells(kind, series, places) {
  if (!series) return COLUMNS.map(() => el(`td.${kind}`));
  const { quote, last, volume, volatility } = series;
  const size = (quantity) => el("small.below", {}, amount(quantity, 0, 6));
  const listed = (side) => {
    const [best, ...deeper] = series[`${side}s`];
    const onFrontier = quote?.[`${side}_on_frontier`] && quote[`listed_${side}`] === best?.price;
    return el(
      `td.listed.${kind}`,
      {},
      onFrontier && frontierMark(),
      figure(best?.price ?? null, places),
      best && size(best.quantity),
      deeper.map((level) => el("div.level", {}, figure(level.price, places), size(level.quantity))),
    );
  };
  const implied = (side, sign) => {
    if (!quote?.implied) return el(`td.faint.${kind}`, {}, isAwaited(series) ? "…" : "–");
    const [price, rival] = [quote[side], quote[`listed_${side}`]];
    const better = price !== null && (rival === null || sign * (price - rival) >= 0.5 * 10 ** -places);
    return el(`td.${kind}`, {}, el(better ? "span.better" : "span.same", {}, figure(price, places)));
  };
  return [
    [listed("bid"), implied("bid", 1), implied("ask", -1), listed("ask")],
    el(`td.last.${kind}`, {}, figure(last?.price ?? null, places), last && size(volume)),
    el(`td.volatility.${kind}`, {}, figure(volatility === null ? null : 100 * volatility, 1)),
  ];
}

/** As many decimal places as the orders use, within reason, so that the columns line up. */
function placesFor(quotes) {
  const used = (price) => price?.split(".")[1]?.length ?? 0;
  const most = quotes.reduce((a, { bids, asks }) => Math.max(a, used(bids[0]?.price), used(asks[0]?.price)), 2);
  return Math.min(most, 4);
}
