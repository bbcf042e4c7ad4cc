// The pieces that every view is made of.

import { el } from "./dom.js";
import { amount } from "./format.js";

export const notice = (title, text) =>
  el("div.notice", {}, el("strong", {}, title), text && el("p", {}, text));
export const loading = (what) => el("div.notice.loading", { role: "status" }, `Loading ${what}…`);
export const badge = (text, tone = "") => el(`span.badge.${tone}`, {}, text);

export const heading = (title, ...details) =>
  el("header.heading", {}, el("h1", {}, title), el("p", {}, details));

export const card = (title, caption, ...content) =>
  el("section.card", {}, el("header", {}, el("h2", {}, title), caption && el("p", {}, caption)), content);

/** A rounded amount, with the exact one as its tooltip. */
export const figure = (value, fewest, most) =>
  value === null ? el("span.faint", {}, "–") : el("span", { title: value }, amount(value, fewest, most));

/** Each fact is a label, a value and a line of explanation. */
export const facts = (...all) =>
  el(
    "dl.facts",
    {},
    all.map(([label, value, note]) =>
      el("div", {}, el("dt", {}, label), el("dd.value", {}, value), note && el("dd.note", {}, note)),
    ),
  );

/** A wide table scrolls inside its card, by keyboard too. */
export const scroller = (label, content) =>
  el("div.scroller", { tabindex: 0, role: "region", "aria-label": label }, content);

/** The first `textColumns` columns hold text, and the rest hold figures. */
export function table(label, headings, rows, textColumns = 1) {
  const cells = (tag, values, attributes) =>
    values.map((value, index) => el(index < textColumns ? `${tag}.text` : tag, attributes, value));
  const head = el("thead", {}, el("tr", {}, cells("th", headings, { scope: "col" })));
  const body = el(
    "tbody",
    {},
    rows.map((row) => el("tr", {}, cells("td", row, {}))),
  );
  return scroller(label, el("table", {}, head, body));
}

/** What to show of a live value: it may not have come yet, or may have failed. */
export function whenReady(news, what, show) {
  if (!news) return loading(what);
  return news.problem ? notice("Not available", news.problem) : show(news.value);
}
