// The console's entry point: it holds the latest news, and shows the view that the address names.

import { byId, el, update } from "./dom.js";
import { openLink } from "./link.js";
import { marketView, waitingView } from "./market-view.js";
import { marketAddress, marketList } from "./markets.js";
import { matchView, noMatchView } from "./match-view.js";
import { quoteBox } from "./quote.js";
import { servicesView } from "./services-view.js";
import { matchAddress, tapeList } from "./tape.js";

const STATES = {
  connecting: ["Connecting"],
  live: ["Live"],
  lost: ["Disconnected", "The console can’t be reached, or is full. What you see may be old. Trying again…"],
  silent: ["No exchange", "The exchange is not answering. What you see may be old. Trying again…"],
};

const news = {};
const showMarkets = marketList(byId("markets"));
const showExpiries = quoteBox(byId("quote"));
const showTape = tapeList(byId("tape"));
const follow = openLink(receive, (isConnected) => {
  connected = isConnected;
  showState();
});
let route, view, connected;
let isAnswering = true;

function parseRoute() {
  const market = location.hash.match(/^#\/market\/(baskets|[A-Z0-9][A-Z0-9_.]*)\/(\d{4}-\d\d-\d\d)$/);
  const match = location.hash.match(/^#\/match(?:\/([1-9]\d{0,14}))?$/);
  if (market && !Number.isNaN(Date.parse(market[2]))) {
    return { tab: "market", market: { book: market[1], expiry: market[2] } };
  }
  if (match) return { tab: "match", sequence: match[1] && Number(match[1]) };
  return { tab: location.hash === "#/services" ? "services" : "market" };
}

function chooseView({ tab, market, sequence }) {
  if (tab === "market") return market ? marketView(market) : waitingView();
  if (tab === "match") return sequence ? matchView(sequence) : noMatchView();
  return servicesView();
}

function navigate() {
  route = parseRoute();
  news.chain = news.depth = news.distribution = undefined;
  follow(route.market);
  view = chooseView(route);
  byId("view").replaceChildren(el("div.stack", {}, view.nodes));
  for (const tab of ["market", "match", "services"]) {
    byId(`to-${tab}`).setAttribute("aria-current", tab === route.tab && "page");
  }
  show(() => true);
}

function receive(name, latest) {
  if (name === "markets") isAnswering = !latest.problem;
  // Through an outage, the last prices under a warning are worth more than an empty page.
  if (!latest.problem || !news[name]?.value || name === "health") news[name] = latest;
  show((each) => each === name);
}

function show(changed) {
  showState();
  if (goToFirst()) return;
  if (changed("markets")) {
    showMarkets(news.markets, route.market);
    showExpiries(news.markets, route.market);
  }
  if (changed("tape")) showTape(news.tape, route.sequence);
  view.show(news, changed);
}

/** A tab by itself stands for the busiest market, or for the latest match. */
function goToFirst() {
  const [latest] = news.tape?.value ?? [];
  const [busiest] = (news.markets?.value ?? []).toSorted((a, b) => b.open_orders - a.open_orders);
  const address =
    (route.tab === "market" && !route.market && busiest && marketAddress(busiest)) ||
    (route.tab === "match" && !route.sequence && latest && matchAddress(latest));
  if (address) {
    history.replaceState(null, "", address);
    navigate();
  }
  return Boolean(address);
}

function showState() {
  const whileConnected = isAnswering ? "live" : "silent";
  const state = connected === undefined ? "connecting" : connected ? whileConnected : "lost";
  const [name, warning] = STATES[state];
  document.body.dataset.state = state;
  update(byId("link"), name);
  update(byId("banner"), warning);
  byId("banner").hidden = !warning;
}

byId("skip").addEventListener("click", () => byId("view").focus());
addEventListener("hashchange", () => {
  navigate();
  byId("view").focus({ preventScroll: true });
  scrollTo(0, 0);
});
navigate();
