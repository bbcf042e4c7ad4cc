// The distribution of the price at expiry that a market's orders imply.

import { axis, chart, line } from "./charts.js";
import { el, update } from "./dom.js";
import { amount } from "./format.js";
import { card, notice, whenReady } from "./parts.js";

const TAIL = 0.002;

export function distributionCard(book) {
  const caption = "One smooth, risk-neutral distribution that fits every bid and ask. It is not a forecast.";
  const frame = chart("short", `The implied distribution of ${book} at expiry`);
  const words = el("div");

  function show(news) {
    frame.hidden = !news?.value?.prices;
    update(
      words,
      whenReady(news, "the distribution", (fit) => (fit.prices ? summary(fit) : notice("None yet", fit))),
    );
    if (!frame.hidden) draw(frame, book, news.value);
  }

  return { node: card("Implied distribution", caption, frame, words), show };
}

function draw(frame, book, fit) {
  const [low, high] = [quantile(fit, TAIL), quantile(fit, 1 - TAIL)];
  const margin = 0.15 * (high - low || high || 1);
  const density = line(
    "",
    fit.prices,
    fit.densities,
    {},
    {
      fill: "tozeroy",
      customdata: cumulative(fit),
      hovertemplate: "%{customdata:.0%} chance of this or less<extra></extra>",
    },
  );
  frame.draw([density], {
    xaxis: axis(`${book} at expiry`, { range: [Math.max(0, low - margin), high + margin] }),
    yaxis: axis("Chance per unit", { tickformat: ".2~%", rangemode: "tozero", nticks: 5 }),
  });
}

function summary(fit) {
  const at = (share) => el("b", {}, amount(quantile(fit, share), 0, quantile(fit, 0.5) < 50 ? 2 : 0));
  return el(
    "p.key",
    {},
    el("span", {}, "Median ", at(0.5)),
    el("span", {}, "90% between ", at(0.05), " and ", at(0.95)),
  );
}

function cumulative(fit) {
  let total = 0;
  return fit.probabilities.map((chance) => (total += chance));
}

const quantile = (fit, share) => fit.prices.at(cumulative(fit).findIndex((chance) => chance >= share));
