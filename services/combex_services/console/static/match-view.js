// The view of one match from the tape.

import { el, update } from "./dom.js";
import { clock, day, shortList } from "./format.js";
import { ask } from "./link.js";
import { matchDetails } from "./match.js";
import { heading, loading, notice, whenReady } from "./parts.js";
import { tickersOf } from "./payoff.js";

export function matchView(sequence) {
  const body = el(
    "div.stack",
    {},
    heading(`Match ${sequence}`),
    el("section.card", {}, loading("the match")),
  );
  ask(`matches/${sequence}`).then(({ value: match, problem }) => {
    if (problem) {
      update(body.lastChild, notice("Not available", problem));
      return;
    }
    const market = `${shortList(tickersOf(match.legs))} · expires ${day(match.expiry)}`;
    const when = ` · traded ${day(match.time)}, ${clock(match.time)} UTC · `;
    body.replaceChildren(
      heading(`Match ${sequence}`, market, when, el("code", {}, match.match_id)),
      ...matchDetails(match),
    );
  });
  return { nodes: [body], show() {} };
}

/** Stands in until there is a match to go to. */
export function noMatchView() {
  const body = el("section.card");
  const none = () => notice("No matches yet", "The first one will open here by itself.");
  return {
    nodes: [heading("Matches"), body],
    show: (news) => update(body, whenReady(news.tape, "the tape", none)),
  };
}
