// One match, opened: its figures, its picture and its fills. Reports show it too.

import { el } from "./dom.js";
import { amount, counted } from "./format.js";
import { contractName } from "./packages.js";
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
  const row = ({ side, contract, quantity, price, in_package: isLeg }, { order, limit }) => [
    named && el("span.id", {}, !isLeg && order),
    el(isLeg ? "span.of-package" : `span.${side}`, {}, side === "buy" ? "Bought" : "Sold"),
    contractName(contract),
    figure(quantity, 0, 6),
    named && (isLeg ? el("span") : figure(limit, 4)),
    figure(price, 4),
  ];
  const rows = legs.flatMap((leg) => [leg.package, leg].filter(Boolean).map((each) => row(each, leg)));
  const packages = rows.length > legs.length ? " A package, at its net price, is followed by its legs." : "";
  const part = legs.length < match.leg_count ? `The first ${legs.length} of ` : "";
  const caption = `${part}${counted(match.leg_count, "fill")}. The exchange takes the other side of each.${packages}`;
  const [head, ...body] = [headings, ...rows].map((cells) => cells.filter(Boolean));
  return card("Fills", caption, table("Fills", head, body, named ? 3 : 2));
}
