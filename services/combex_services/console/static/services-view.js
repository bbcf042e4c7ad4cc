// Services, queues and books at a glance.

import { el, update } from "./dom.js";
import { amount, bookName, counted } from "./format.js";
import { badge, card, heading, notice, table, whenReady } from "./parts.js";

const JOBS = {
  gateway: "Checks and routes requests",
  keeper: "Keeps the books and commits matches",
  "single-clearer": "Matches options on one asset",
  "combo-clearer": "Matches and quotes baskets",
  "quote-publisher": "Works out implied prices",
  ledger: "Keeps positions and cash",
};
const QUEUES = { single: "One asset", combo: "Baskets" };

export function servicesView() {
  const body = el("div.stack");
  function show({ health }) {
    const cards = whenReady(health, "the services", (value) => [
      services(value),
      queues(value),
      books(value),
    ]);
    update(body, health?.value ? cards : el("section.card", {}, cards));
  }
  return { nodes: [heading("Services", "What is running, and what is waiting for it"), body], show };
}

function services(health) {
  const tiles = Object.entries(health.services).map(([name, count]) =>
    el(
      "li",
      {},
      el("b", {}, name),
      count ? badge(`${count} running`, "good") : badge("Down", "bad"),
      el("p", {}, JOBS[name]),
    ),
  );
  return card("Processes", null, el("ul.tiles", {}, tiles));
}

function queues(health) {
  const rows = health.queues.map(({ queue, waiting, running }) => [QUEUES[queue] ?? queue, waiting, running]);
  return card("Queues", "Jobs for the clearers.", table("Queues", ["Queue", "Waiting", "Running"], rows));
}

function books(health) {
  const silent = health.silent_books.map((book) => [
    bookName(book),
    badge("No answer", "bad"),
    "–",
    "–",
    "–",
  ]);
  const answering = health.books.map((book) => [
    bookName(book.book),
    book.halted ? badge("Halted", "warn") : badge("Open", "good"),
    ...[book.markets, book.open_orders, book.auctions_running].map((count) => amount(count, 0)),
  ]);
  const rows = [...silent, ...answering];
  if (!rows.length) return card("Books", null, notice("No books yet", "A book opens with its first order."));
  const headings = ["Book", "State", "Markets", "Orders", "Auctions"];
  return card("Books", `${counted(rows.length, "book")}.`, table("Books", headings, rows, 2));
}
