// Why the exchange can't lose on a match: curves for one asset, a heat map for two, scenarios for more.

import { AMBER, INK, axis, chart, line } from "./charts.js";
import { el } from "./dom.js";
import { amount } from "./format.js";
import { card, notice, table } from "./parts.js";
import { aroundKinks, leftOver, priceAxis, settlement, tickersOf } from "./payoff.js";

const TITLE = "Why the exchange can’t lose";
const SHOWN_SCENARIOS = 12;
const NAMED_PRICES = 5;

export function proofPicture(match) {
  if (match.legs.length < match.leg_count) {
    return card(TITLE, null, notice("Too large to draw", "The tape lists only some of this match’s fills."));
  }
  const tickers = tickersOf(match.legs);
  return ([curves, heatMap][tickers.length - 1] ?? scenarios)(match, ...tickers);
}

function curves(match, ticker) {
  const prices = aroundKinks(
    match.legs.map(({ contract }) => contract.strike / Math.abs(contract.weights[ticker])),
  );
  const due = prices.map((price) => settlement(match.legs, { [ticker]: price }));
  const offset = Number(match.offset);
  const cover = due.map(({ receives }) => receives + offset);
  const traces = [
    line(
      "Payoff sold",
      prices,
      due.map(({ owes }) => owes),
      { color: AMBER, width: 7 },
    ), // Shows when overlaid.
    line(offset ? "Bought + offset" : "Payoff bought", prices, cover, {}, { fill: "tonexty" }),
    offset &&
      line(
        "Payoff bought",
        prices,
        due.map(({ receives }) => receives),
        { width: 1.4, dash: "dot" },
      ),
  ].filter(Boolean);
  const caption =
    `At every price of ${ticker}, what the exchange bought${offset ? " plus the offset" : ""} covers what it ` +
    "sold: the solid green line is never below the orange one. Past the edges, both run on straight.";
  const layout = { xaxis: axis(`${ticker} at expiry`), yaxis: axis("Payoff", { rangemode: "tozero" }) };
  return card(TITLE, caption, chart("tall", caption, traces, layout));
}

function heatMap(match, across, up) {
  const [x, y] = [priceAxis(match, across), priceAxis(match, up)];
  const z = y.map((second) => x.map((first) => leftOver(match, { [across]: first, [up]: second })));
  const priceIn = (scenario, ticker) => Number(scenario.prices[ticker] ?? 0);
  const binding = match.scenarios.filter(
    (each) => !each.direction && priceIn(each, across) <= x.at(-1) && priceIn(each, up) <= y.at(-1),
  );
  const at = (ticker) => binding.map((scenario) => priceIn(scenario, ticker));
  const where = `${across} %{x:,.2f}, ${up} %{y:,.2f}`;
  const traces = [
    {
      type: "heatmap",
      x,
      y,
      z,
      zsmooth: "best",
      zmin: 0,
      zmax: Math.max(...z.flat()) || 1,
      colorscale: [
        [0, "#f6f4ec"],
        [0.02, "#e0f0ea"],
        [0.35, "#6fbfb0"],
        [1, "#0b4f4a"],
      ],
      colorbar: {
        title: { text: "Left over", side: "right", font: { size: 12 } },
        thickness: 10,
        outlinewidth: 0,
      },
      hovertemplate: `${where}<br>Left over %{z:,.2f}<extra></extra>`,
    },
    {
      name: "Binding scenario",
      x: at(across),
      y: at(up),
      mode: "markers",
      showlegend: true,
      marker: { color: "#fff", size: 9, line: { color: INK, width: 1.5 } },
      cliponaxis: false,
      hovertemplate: `${where}<extra></extra>`,
    },
  ];
  const caption =
    "What the exchange has left at expiry: the payoff bought, plus the offset, less the payoff sold. " +
    "Cream is zero, and green is more. It is never less, on this map or beyond it.";
  const frame = (ticker, prices) =>
    axis(`${ticker} at expiry`, { range: [0, prices.at(-1)], showgrid: false, zeroline: false });
  const layout = { xaxis: frame(across, x), yaxis: frame(up, y), hovermode: "closest" };
  return card(TITLE, caption, chart("tall", caption, traces, layout));
}

function scenarios(match, ...tickers) {
  const all = match.scenarios;
  if (!all.length) {
    return card(
      TITLE,
      null,
      notice("No scenarios recorded", "This match was proven safe without naming its worst cases."),
    );
  }
  const order = (a, b) => Boolean(a.direction) - Boolean(b.direction) || b.weight - a.weight;
  const rows = all
    .toSorted(order)
    .slice(0, SHOWN_SCENARIOS)
    .map((scenario) => {
      const { direction } = scenario;
      const prices = direction ? inUnitSteps(scenario.prices) : scenario.prices;
      const { owes, receives } = settlement(match.legs, prices, direction);
      const amounts = [
        owes,
        receives + (direction ? 0 : Number(match.offset)),
        leftOver(match, prices, direction),
      ];
      return [describe(prices, direction, tickers), ...amounts.map((value) => amount(value.toFixed(2)))];
    });
  const shown =
    rows.length < all.length
      ? ` These are the ${rows.length} of ${all.length} that weigh most in its prices.`
      : "";
  const caption =
    `This match spans ${tickers.length} assets. The binding scenarios are its worst cases, and even there what the ` +
    `exchange bought, plus the offset, covers what it sold. The proof shows that no prices are worse.${shown}`;
  const headings = ["Prices at expiry", "Payoff sold", "Bought + offset", "Left over"];
  return card(TITLE, caption, table("Binding scenarios", headings, rows));
}

function inUnitSteps(prices) {
  const longest = Math.max(...Object.values(prices)) || 1;
  return Object.fromEntries(Object.entries(prices).map(([ticker, price]) => [ticker, price / longest]));
}

function describe(prices, direction, tickers) {
  const named = tickers.filter((ticker) => Number(prices[ticker] ?? 0));
  const chips = named.map((ticker) =>
    el("span.chip", {}, `${ticker} `, el("b", {}, `${direction ? "+" : ""}${amount(prices[ticker], 0, 2)}`)),
  );
  const notes = [
    !direction && named.length < tickers.length && (named.length ? "others at 0" : "All at 0"),
    direction && "each step, rising without limit",
  ];
  const rest = chips.splice(NAMED_PRICES);
  const more =
    rest.length > 0 && el("details", {}, el("summary", {}, `${rest.length} more`), el("div.chips", {}, rest));
  return el("div.chips", {}, chips, more, el("span.faint", {}, notes.filter(Boolean).join(" · ")));
}
