// The view of one market. Like every view, it gives its nodes and a function that shows the latest news.

import { chainKey, chainTables, joinSeries, scrollToMoney } from "./chain.js";
import { distributionCard } from "./distribution.js";
import { el, update } from "./dom.js";
import { bookName, counted, day } from "./format.js";
import { packageTable } from "./packages.js";
import { badge, card, heading, notice, whenReady } from "./parts.js";

export function marketView({ book, expiry }) {
  const [top, tables] = [el("div"), el("div.tables")];
  const caption =
    "Bid and ask are a contract’s own orders. Implied prices, for one unit, draw on all others too, and can lag.";
  const chain = card("Chain", caption, depthSwitch(), sideSwitch(), tables);
  const distribution = book !== "baskets" && distributionCard(book);
  const gone = el(
    "section.card",
    { hidden: "" },
    notice("No open orders", "This market is empty now. It will fill in when an order comes."),
  );
  let hasScrolled = false;

  function show(news, changed) {
    const market = news.markets?.value?.find((each) => each.book === book && each.expiry === expiry);
    const isEmpty = Boolean(news.markets?.value) && !market;
    const size = market && ` · ${counted(market.open_orders, "open order")} `;
    update(
      top,
      heading(bookName(book), `Expires ${day(expiry)}`, size, market?.halted && badge("Halted", "warn")),
    );
    gone.hidden = !isEmpty;
    chain.hidden = isEmpty;
    if ([changed("depth"), changed("chain")].includes(true)) {
      const series = joinSeries(news.depth?.value?.series ?? [], news.chain?.value ?? []);
      update(
        tables,
        whenReady(news.depth, "the chain", ({ packages }) => [
          chainTables(book, series),
          series.length > 0 && chainKey(series),
          packages.length > 0 && packageTable(packages),
        ]),
      );
      if (series.length && !hasScrolled) scrollToMoney(tables, series);
      hasScrolled = series.length > 0;
    }
    if (distribution) {
      distribution.node.hidden = isEmpty;
      if (changed("distribution")) distribution.show(news.distribution);
    }
  }

  return { nodes: [top, gone, chain, distribution.node], show };
}

/** The first view, until there is a market to go to. */
export function waitingView() {
  const body = el("section.card");
  const none = () =>
    notice("No markets yet", "A market opens with its first order, and will appear here by itself.");
  return {
    nodes: [heading("Markets"), body],
    show: (news) => update(body, whenReady(news.markets, "the markets", none)),
  };
}

const depthSwitch = () => el("label.depth", {}, el("input", { type: "checkbox" }), "Show depth");

/** A narrow screen has room for calls or for puts. The style sheet does the switching. */
function sideSwitch() {
  const choice = (value, name, checked) =>
    el("label", {}, el("input", { type: "radio", name: "side", value, checked }), name);
  return el(
    "div.switch",
    { role: "radiogroup", "aria-label": "Show" },
    choice("call", "Calls", ""),
    choice("put", "Puts"),
  );
}
