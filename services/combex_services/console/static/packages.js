// The packages that rest in a market, and how any contract is named on the page.

import { el } from "./dom.js";
import { amount } from "./format.js";
import { figure, table } from "./parts.js";

/** A line may break between legs, and a leg that is too long for one breaks inside. */
export function contractName({ name, basket, legs }) {
  const terms = legs?.map(({ term, contract }, index) => [
    index > 0 && " ",
    el("span.leg", { title: contract.basket }, term),
  ]);
  return el("code", { title: basket }, terms ?? name);
}

export function packageTable(packages) {
  const level = (tag, { price, quantity }) =>
    el(tag, {}, figure(price, 2, 4), el("small.below", {}, amount(quantity, 0, 6)));
  const side = ([best, ...deeper]) =>
    best ? [level("div", best), deeper.map((each) => level("div.level", each))] : figure(null);
  const heading = (name) => [name, " ", el("small.below", {}, "size")];
  const rows = packages.map((each) => [contractName(each.package), side(each.bids), side(each.asks)]);
  return el(
    "div.packages",
    {},
    el("h3.chain-title", {}, "Packages", el("small", {}, "Net prices. At a negative one, the buyer is paid.")),
    table("Resting packages", ["Package", heading("Bid"), heading("Ask")], rows),
  );
}
