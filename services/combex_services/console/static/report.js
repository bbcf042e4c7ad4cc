// A report's entry point: all markets in a table, and one at a time opened, so that hundreds stay quick.

import { byId, el } from "./dom.js";
import { amount, counted, day, shortList } from "./format.js";
import { matchDetails } from "./match.js";
import { badge, card, facts, figure, heading, notice, table } from "./parts.js";

const report = JSON.parse(byId("report").textContent);
const traded = report.markets.filter((market) => market.leg_count).sort((a, b) => b.surplus - a.surplus);
const quiet = report.markets.filter((market) => !market.leg_count);

function overview() {
  const { offset, rate, as_of: today } = report.terms;
  const summary = facts(
    [
      "Markets",
      amount(report.markets.length, 0),
      counted(
        report.markets.reduce((a, b) => a + b.orders, 0),
        "order",
      ),
    ],
    [
      "That trade",
      amount(traded.length, 0),
      counted(
        traded.reduce((a, b) => a + b.leg_count, 0),
        "fill",
      ),
    ],
    ["Total surplus", figure(report.surplus, 2, 4), `With the offset ${offset}`],
    [
      "Interest",
      `${amount(100 * rate, 0, 4)}%`,
      Number(rate) ? `From ${day(today)}` : "Offsets are not discounted",
    ],
  );
  return [
    heading("Clearing report", shortList(report.files)),
    el("section.card", { "aria-label": "Summary" }, summary),
    matches(),
    quiet.length > 0 && unmatched(),
  ];
}

const name = (market) => shortList(market.underlyings);
const status = (market) =>
  market.status === "optimal" ? badge("Optimal", "good") : badge("Time ran out", "warn");

function matches() {
  const [first] = traded;
  if (!first) return el("section.card", {}, notice("Nothing trades", "No match was found in any market."));
  if (traded.length === 1) return [heading(name(first), `Expires ${day(first.expiry)}`), matchDetails(first)];
  const rows = traded.map((market, index) => [
    el("a", { href: `#${index + 1}` }, `${name(market)} · ${day(market.expiry)}`),
    figure(market.surplus, 2),
    figure(market.offset, 2),
    amount(market.orders, 0),
    amount(market.leg_count, 0),
    status(market),
  ]);
  const headings = ["Market", "Surplus", "Offset", "Orders", "Fills", "Status"];
  const caption = "Largest surplus first. Open one to see its fills, and why the exchange can’t lose.";
  return card("Matches", caption, table("Matches", headings, rows));
}

function unmatched() {
  const rows = quiet.map((market) => [
    `${name(market)} · ${day(market.expiry)}`,
    status(market),
    amount(market.orders, 0),
  ]);
  const summary = el("summary", {}, `${counted(quiet.length, "market")} with no match`);
  return el(
    "details.card",
    {},
    summary,
    table("Markets with no match", ["Market", "Status", "Orders"], rows, 2),
  );
}

function opened(number) {
  const market = traded[number - 1];
  const step = (to, text) => traded[to - 1] && el("a", { href: `#${to}` }, text);
  const steps = [
    el("a", { href: "#" }, "All markets"),
    step(number - 1, "← Previous"),
    step(number + 1, "Next →"),
  ];
  const details = `Expires ${day(market.expiry)} · ${counted(market.orders, "order")} · match ${number} of ${traded.length}`;
  return [
    el("nav.steps", { "aria-label": "Matches" }, steps),
    heading(name(market), details),
    matchDetails(market),
  ];
}

function show() {
  const number = Number(location.hash.slice(1));
  byId("view").replaceChildren(el("div.stack", {}, traded[number - 1] ? opened(number) : overview()));
}

addEventListener("hashchange", () => {
  show();
  byId("view").focus({ preventScroll: true });
  scrollTo(0, 0);
});
show();
