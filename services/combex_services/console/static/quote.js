// The box that quotes any contract or package for a size, and draws its payoff.

import { axis, chart, line } from "./charts.js";
import { el, update } from "./dom.js";
import { amount, clock, day, sentence, shortList } from "./format.js";
import { ask } from "./link.js";
import { contractName } from "./packages.js";
import { facts, loading } from "./parts.js";
import { aroundKinks, payoff, tickersOf } from "./payoff.js";

const LONGEST_AXIS_TITLE = 28;

export function quoteBox(parent) {
  const plain = { autocomplete: "off", spellcheck: "false", "aria-describedby": "quote-answer" };
  const fields = {
    contract: el("input", { name: "contract", placeholder: "P(2 AAPL + MSFT, 700)", required: "", ...plain }),
    expiry: el("select", { name: "expiry" }),
    size: el("input", { name: "size", value: 1, inputmode: "decimal", required: "", ...plain }),
  };
  const label = (name) => el(`label.${name}`, {}, el("span", {}, name), fields[name]);
  const form = el("form", {}, Object.keys(fields).map(label), el("button", {}, "Quote"));
  const answer = el("div", { id: "quote-answer", "aria-live": "polite" });
  const caption = el("p", {}, "A call or put on any basket, or a package such as C(X, 90) - C(X, 100).");
  parent.append(el("header", {}, el("h2", {}, "Quote any contract"), caption), form, answer);

  let asked = 0;
  let markets = [];
  form.addEventListener("submit", async (event) => {
    event.preventDefault();
    const turn = ++asked;
    answer.replaceChildren(loading("the quote"));
    const { value, problem, field } = await ask("quote", Object.fromEntries(new FormData(form)));
    if (turn !== asked) return;
    const faulty = field && (field === "size" ? fields.size : fields.contract);
    for (const input of Object.values(fields)) input.setAttribute("aria-invalid", input === faulty);
    answer.replaceChildren(
      ...(problem ? [el("p.problem", {}, problem)] : [...quoted(value), ...hint(value, markets)]),
    );
  });

  let followed;
  return (news, current) => {
    markets = news?.value ?? [];
    const expiries = [...new Set(markets.map((market) => market.expiry))].sort();
    const options = expiries.map((expiry) =>
      el("option", { value: expiry, "data-key": expiry }, day(expiry)),
    );
    update(fields.expiry, options.length ? options : el("option", { value: "" }, "None open"));
    if (current?.expiry !== followed && expiries.includes(current?.expiry)) {
      fields.expiry.value = followed = current.expiry;
    }
  };
}

function quoted({ contract, size, bid, ask: offer }) {
  const side = (name, price, none) =>
    price === null ? [name, "None", none] : [name, amount(price, 2), `Exactly ${price}`];
  const name = contract.legs ? ["(", contractName(contract), ")"] : contractName(contract);
  return [
    el("p.asked", {}, `${amount(size, 0, 9)} × `, name),
    el("p.when", {}, `Expires ${day(contract.expiry)} · per unit, at ${clock(Date.now())} UTC`),
    facts(side("Bid", bid, "No orders would pay for it"), side("Ask", offer, "No orders can cover it")),
    ...payoffCharts(contract, size),
  ];
}

/** A mistyped ticker makes a valid contract that nobody trades. */
function hint({ contract, bid, ask: offer }, markets) {
  const books = new Set(markets.filter(({ expiry }) => expiry === contract.expiry).map(({ book }) => book));
  const unknown = tickersOf(legsOf(contract)).filter((ticker) => !books.has(ticker));
  if (bid !== null || offer !== null || !unknown.length) return [];
  return [
    el(
      "p.problem",
      {},
      `No market in ${shortList(unknown)} is open for this expiry. Check the ticker and the date.`,
    ),
  ];
}

/** However many assets they name, the legs on one basket pay by its value alone. Each basket has a chart. */
function payoffCharts(contract, size) {
  const legs = legsOf(contract);
  const groups = [...Map.groupBy(legs, (leg) => leg.contract.basket).values()];
  const [ticker, ...others] = tickersOf(legs);
  if (groups.length > 1 && !others.length) {
    const kinks = legs.map(({ contract: leg }) => leg.strike / Math.abs(leg.weights[ticker]));
    const pays = (leg, price) => payoff(leg, { [ticker]: price });
    return [payoffChart(legs, size, ticker, aroundKinks(kinks), pays)];
  }
  const charts = groups.map((group) => {
    const { weights, label } = group[0].contract;
    const floor = Object.values(weights).some((weight) => weight < 0) ? -Infinity : 0;
    const kinks = group.map((leg) => Number(leg.contract.strike));
    const pays = (leg, value) => Math.max(0, leg.sign * (value - leg.strike));
    const title = label.length > LONGEST_AXIS_TITLE ? "The basket" : label;
    return payoffChart(group, size, title, aroundKinks(kinks, floor), pays);
  });
  return groups.length > 1 ? [el("p.when", {}, "It pays the sum of these parts."), ...charts] : charts;
}

function payoffChart(legs, size, title, values, pays) {
  const total = (value) => legs.reduce((sum, leg) => sum + size * leg.ratio * pays(leg.contract, value), 0);
  const traces = [line("Pays", values, values.map(total), {}, { fill: "tozeroy" })];
  const layout = { xaxis: axis(`${title} at expiry`), yaxis: axis("Payoff", { nticks: 4 }) };
  const name = legs.map((leg) => leg.term).join(" ");
  return chart("small", sentence(`the payoff of ${name}`), traces, layout);
}

const legsOf = (contract) => contract.legs ?? [{ contract, ratio: 1, term: contract.name }];
