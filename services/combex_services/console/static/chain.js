// A market's series, with listed prices beside implied ones.

import { el } from "./dom.js";
import { amount } from "./format.js";
import { figure, scroller } from "./parts.js";

const COLUMNS = ["Listed bid", "Implied bid", "Implied ask", "Listed ask"];
const FEWEST_IN_CHAIN = 3; // Fewer series read better as lines of one list.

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
      .map((all) => [!isOwn(all) && chainTitle(all[0].contract), byStrike(all, places)]),
    others.length > 0 && byName(others, places),
  ];
}

export const chainKey = (quotes) =>
  el(
    "p.key",
    {},
    el("span", {}, el("span.better", {}, "Tinted"), " beats the listed price"),
    el("span", {}, frontierMark(), "On the frontier: no mix of other orders does better"),
    quotes.some((series) => !series.implied) && el("span", {}, "… Not worked out"),
  );

/** A long chain opens at the money: the first strike whose put costs more than its call. */
export function scrollToMoney(tables, quotes) {
  const baskets = Map.groupBy(quotes, ({ contract }) => contract.basket);
  for (const table of tables.querySelectorAll(".chain")) {
    scrollChain(table, baskets.get(table.dataset.key));
  }
}

const chainTitle = ({ label, basket }) => el("h3.chain-title", { title: basket }, label);

function scrollChain(table, quotes) {
  const calls = new Map(
    quotes.filter(({ contract }) => contract.sign > 0).map((q) => [q.contract.strike, q.listed_ask]),
  );
  const past = quotes.filter(
    ({ contract, listed_ask: ask }) =>
      contract.sign < 0 && Number(ask) > Number(calls.get(contract.strike) ?? NaN),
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
  const group = (kind, name) => el(`th.group.${kind}`, { colspan: 4, scope: "colgroup" }, name);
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

const headings = (kind) => COLUMNS.map((name) => el(`th.${kind}`, { scope: "col" }, name));
const frontierMark = () => el("span.frontier", { role: "img", "aria-label": "on the frontier" });

function cells(kind, series, places) {
  if (!series) return COLUMNS.map(() => el(`td.${kind}`));
  const listed = (side) =>
    el(
      `td.listed.${kind}`,
      {},
      figure(series[`listed_${side}`], places),
      series[`${side}_on_frontier`] ? frontierMark() : el("span.unmarked"),
    );
  const implied = (side, sign) => {
    if (!series.implied) return el(`td.faint.${kind}`, {}, "…");
    const [price, rival] = [series[side], series[`listed_${side}`]];
    const better = price !== null && (rival === null || sign * (price - rival) >= 0.5 * 10 ** -places);
    return el(`td.${kind}`, {}, el(better ? "span.better" : "span.same", {}, figure(price, places)));
  };
  return [listed("bid"), implied("bid", 1), implied("ask", -1), listed("ask")];
}

/** As many decimal places as the orders use, within reason, so that the columns line up. */
function placesFor(quotes) {
  const used = (price) => price?.split(".")[1]?.length ?? 0;
  const most = quotes.reduce((a, series) => Math.max(a, used(series.listed_bid), used(series.listed_ask)), 2);
  return Math.min(most, 4);
}
