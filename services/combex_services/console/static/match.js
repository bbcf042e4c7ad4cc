// One match, opened: its figures, its picture and its fills. Reports show it too.

import { el } from "./dom.js";
import { amount, counted } from "./format.js";
import { card, facts, figure, table } from "./parts.js";
import { proofPicture } from "./proof.js";

const SHOWN_FILLS = 2000;
const CERTIFIED = ["Exact", "Its certificate was checked"];
// Matches of the first release have no certificate.
const PROOFS = {
  exact: ["Exact", "Checked with no rounding"],
  cover: ["Cover", "A bound, checked exactly"],
  milp: ["MILP", "By SCIP, within its tolerance"],
};

export function matchDetails(match) {
  const best =
    match.status === "optimal" ? "The most of any match" : `Time ran out; at most ${amount(match.bound)}`;
  const summary = facts(
    ["Surplus", figure(match.surplus, 2, 4), best],
    ["Net premium", figure(match.premium, 2, 4), `Paid ${match.premium < 0 ? "by" : "to"} the exchange now`],
    [
      "Offset",
      figure(match.offset, 2, 4),
      match.offset < 0 ? "The least it gets back later" : "The most it can owe later",
    ],
    ["Proof", ...(match.certified ? CERTIFIED : (PROOFS[match.proof] ?? [match.proof]))],
  );
  return [el("section.card", { "aria-label": "Summary" }, summary), proofPicture(match), fills(match)];
}

/** A report's fills name their orders. The tape's never do. */
function fills(match) {
  const legs = match.legs.slice(0, SHOWN_FILLS);
  const named = legs.some((leg) => "order" in leg);
  const headings = [named && "Order", "Trader", "Contract", "Quantity", named && "Limit", "Price"];
  const rows = legs.map((leg) => [
    named && el("span.id", {}, leg.order),
    el(`span.${leg.side}`, {}, leg.side === "buy" ? "Bought" : "Sold"),
    el("code", { title: leg.contract.basket }, leg.contract.name),
    figure(leg.quantity, 0, 6),
    named && figure(leg.limit, 4),
    figure(leg.price, 4),
  ]);
  const part = legs.length < match.leg_count ? `The first ${legs.length} of ` : "";
  const caption = `${part}${counted(match.leg_count, "fill")}. The exchange takes the other side of each.`;
  const [head, ...body] = [headings, ...rows].map((cells) => cells.filter(Boolean));
  return card("Fills", caption, table("Fills", head, body, named ? 3 : 2));
}
