// The latest matches, each a link to its proof.

import { el, update } from "./dom.js";
import { amount, clock, counted, shortList } from "./format.js";
import { notice, whenReady } from "./parts.js";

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

function list(lines, opened) {
  if (!lines.length) return notice("No matches yet");
  const items = lines.map((line) =>
    el(
      "li",
      { "data-key": line.sequence },
      el(
        "a",
        { href: matchAddress(line), "aria-current": line.sequence === opened && "page" },
        el("b", {}, shortList(line.underlyings, line.underlying_count)),
        el("span", {}, el("small", {}, "surplus "), amount(line.surplus)),
        el("small", {}, `Match ${line.sequence} · ${counted(line.leg_count, "fill")}`),
        el("small", {}, `${clock(line.time)} UTC`),
      ),
    ),
  );
  return el("ol.tape", {}, items);
}
