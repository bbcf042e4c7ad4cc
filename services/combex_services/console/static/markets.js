// The list of markets, by underlying and expiry.

import { el, update } from "./dom.js";
import { amount, bookName, counted, day } from "./format.js";
import { badge } from "./parts.js";

const MOST_UNFOLDED = 20;

export const marketAddress = ({ book, expiry }) => `#/market/${book}/${expiry}`;

export function marketList(parent) {
  const filter = el("input", {
    type: "search",
    placeholder: "Find an underlying",
    "aria-label": "Find an underlying",
  });
  const list = el("ul");
  let latest = [];

  function show(news, current) {
    const hasMoved = current !== latest[1] || !latest[0];
    latest = [news, current];
    const markets = news?.value ?? [];
    const isLong = markets.length > MOST_UNFOLDED;
    filter.hidden = !isLong;
    const wanted = isLong ? filter.value.trim().toUpperCase() : "";
    const books = Map.groupBy(
      markets.filter(({ book }) => book.toUpperCase().includes(wanted)),
      ({ book }) => book,
    );
    const groups = [...books].map(([book, all]) => group(all, current, !isLong || book === current?.book));
    update(list, groups.length ? groups : el("li.faint", {}, news ? "None" : "Loading…"));
    if (hasMoved)
      list.querySelector("[aria-current]")?.scrollIntoView({ block: "nearest", inline: "center" });
  }

  filter.addEventListener("input", () => show(...latest));
  parent.append(el("h2", {}, "Markets"), filter, list);
  return show;
}

function group(markets, current, isUnfolded) {
  const [{ book, halted }] = markets;
  const name = el("b", {}, bookName(book), " ", halted && badge("Halted", "warn"));
  if (!isUnfolded) {
    const count = el("span", { title: counted(markets.length, "market") }, markets.length);
    return el("li", { "data-key": book }, el("a", { href: marketAddress(markets[0]) }, name, count));
  }
  const links = markets.map((market) => {
    const isCurrent = book === current?.book && market.expiry === current.expiry;
    const orders = el(
      "span",
      { title: counted(market.open_orders, "open order") },
      amount(market.open_orders, 0),
    );
    const attributes = {
      href: marketAddress(market),
      "data-key": market.expiry,
      "aria-current": isCurrent && "page",
    };
    return el("a", attributes, day(market.expiry), orders);
  });
  return el("li.unfolded", { "data-key": book }, name, links);
}
