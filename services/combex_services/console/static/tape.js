// The latest matches, each a link to its proof.

import { el, update } from "./dom.js";
import { amount, clock, day } from "./format.js";
import { figure, notice, whenReady } from "./parts.js";

export const matchAddress = ({ sequence }) => `#/match/${sequence}`;

export function tapeList(parent) {
  const body = el("div");
  const caption = el("p", {}, "Open a match to see why it is safe.");
  parent.append(el("header", {}, el("h2", {}, "Tape"), caption), body);
  return (news, opened) =>
    update(
      body,
      whenReady(news, "the tape", (lines) => list(lines, opened)),
    );
}

const more = ({ series, series_count: count }) => count > series.length && ` · ${count - series.length} more`;

function list(lines, opened) {
  if (!lines.length) return notice("No matches yet");
  const items = lines.map((line) =>
    el(
      "li",
      { "data-key": line.sequence },
      el(
        "a",
        { href: matchAddress(line), "aria-current": line.sequence === opened && "page" },
        line.series.map(({ contract, quantity, price }) => [
          el("b", { title: contract.name }, contract.name),
          el("span", {}, amount(quantity, 0, 6), el("small", {}, " at "), figure(price, 2, 4)),
        ]),
        el("small", {}, `Match ${line.sequence} · ${day(line.expiry)}`, more(line)),
        el("small", {}, `${clock(line.time)} UTC`),
      ),
    ),
  );
  return el("ol.tape", {}, items);
}
