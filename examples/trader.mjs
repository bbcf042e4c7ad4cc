// Place an order and wait for its fills, from JavaScript.
//
//   npm install @nats-io/transport-node
//   node trader.mjs buy 'C(XYZ, 100, 2030-06-21)' 1 12

import { randomUUID } from "node:crypto";
import { readFileSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { connect, nkeyAuthenticator } from "@nats-io/transport-node";

const [side, contract, quantity, price] = process.argv.slice(2);
const seed = readFileSync(process.env.COMBEX_CREDENTIALS, "ascii").trim();
const nats = await connect({
  servers: process.env.COMBEX_URL.split(","),
  authenticator: nkeyAuthenticator(new TextEncoder().encode(seed)),
});

// Any request may be sent again unchanged, which is the answer to every passing fault.
async function ask(verb, request) {
  for (let attempt = 0; attempt < 20; attempt++) {
    const reply = await nats
      .request(`combex.request.${verb}`, JSON.stringify(request), { timeout: 6000 })
      .then((message) => message.json(), () => null);
    if (reply && reply.type !== "rejected") return reply;
    if (reply && !reply.retryable) throw new Error(`${reply.code}: ${reply.reason}`);
    await sleep(500);
  }
  throw new Error("the exchange does not answer");
}

// The replay is the record. A live message, or a silence, only says that it is time to read it.
async function* reports(after) {
  let ring = () => {};
  nats.subscribe("combex.reports", { callback: () => ring() });
  for (;;) {
    const rung = new Promise((resolve) => (ring = resolve));
    const page = await ask("reports", { after });
    yield* page.records;
    after = page.records.at(-1)?.sequence ?? after;
    if (after >= page.latest) await Promise.race([rung, sleep(2000, null, { ref: false })]);
  }
}

try {
  const { latest } = await ask("reports", {});
  const accepted = await ask("place", { client_order_id: randomUUID(), contract, side, quantity, price });
  for await (const report of reports(latest)) {
    if (report.order.order_id !== accepted.order_id) continue;
    if (report.exec_type === "trade") console.log(`filled ${report.last_quantity} at ${report.last_price}`);
    if (report.order.leaves_quantity === "0") break;
  }
} finally {
  await nats.close();
}
