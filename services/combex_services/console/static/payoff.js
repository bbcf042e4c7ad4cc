// What contracts pay at expiry, and the prices at which that is worth drawing.

const CURVE_POINTS = 121;
const MAP_PAYOFFS = 1.5e6; // A match with many fills gets a coarser map, so that the page stays quick.

/** Along a `direction`, prices grow without limit, so the strike no longer counts and this is a slope. */
export function payoff(contract, prices, direction = false) {
  let value = direction ? 0 : -contract.strike;
  for (const ticker in contract.weights) value += contract.weights[ticker] * (prices[ticker] ?? 0);
  return Math.max(0, contract.sign * value);
}

/** The exchange owes the payoffs of what traders bought, and receives those of what they sold. */
export function settlement(legs, prices, direction = false) {
  const total = { buy: 0, sell: 0 };
  for (const leg of legs) total[leg.side] += leg.quantity * payoff(leg.contract, prices, direction);
  return { owes: total.buy, receives: total.sell };
}

/** What the exchange has left, having set the offset aside. Rounding hides only the noise of floats. */
export function leftOver(match, prices, direction = false) {
  const { owes, receives } = settlement(match.legs, prices, direction);
  const left = (direction ? 0 : Number(match.offset)) + receives - owes;
  return Math.abs(left) < 1e-12 * (owes + receives) ? 0 : left;
}

export const tickersOf = (legs) =>
  [...new Set(legs.flatMap((leg) => Object.keys(leg.contract.weights)))].sort();

/** The kinks, and a margin to each side. Payoffs are straight in between, so the picture is exact. */
export function aroundKinks(kinks, floor = 0) {
  const inner = [...new Set(kinks)].sort((a, b) => a - b);
  const [low, high] = [inner[0], inner.at(-1)];
  const margin = Math.max(0.4 * (high - low), 0.12 * high) || 10;
  const [start, end] = [Math.max(floor, low - margin), high + margin];
  return [...new Set([...evenly(start, end, CURVE_POINTS), ...inner])].sort((a, b) => a - b);
}

/** Prices of one asset from zero to well past those at which the match's contracts turn. */
export function priceAxis(match, ticker) {
  const turns = match.legs
    .filter(({ contract }) => ticker in contract.weights)
    .map(
      ({ contract }) =>
        contract.strike / Object.values(contract.weights).reduce((a, b) => a + Math.abs(b), 0),
    );
  const binding = match.scenarios
    .filter((each) => !each.direction)
    .map((each) => Number(each.prices[ticker] ?? 0));
  const reach = Math.max(...turns) || Math.max(0, ...binding) || 50;
  const points = Math.min(281, Math.max(41, Math.floor(Math.sqrt(MAP_PAYOFFS / match.legs.length))));
  return evenly(0, Math.max(2 * reach, 1.15 * Math.min(Math.max(0, ...binding), 4 * reach)), points);
}

const evenly = (start, end, points) =>
  Array.from({ length: points }, (_, step) => start + ((end - start) * step) / (points - 1));
