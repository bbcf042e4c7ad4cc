// Amounts, dates and counts as people read them.

const SMALL = new Intl.NumberFormat("en-US", { maximumSignificantDigits: 2 });
const DAY = new Intl.DateTimeFormat("en-GB", { dateStyle: "medium", timeZone: "UTC" });
const CLOCK = new Intl.DateTimeFormat("en-GB", { timeStyle: "medium", timeZone: "UTC" });
const formats = new Map();

/** An amount that is not zero never shows as zero. */
export function amount(value, fewest = 2, most = fewest) {
  const key = `${fewest} ${most}`;
  if (!formats.has(key)) {
    const digits = { minimumFractionDigits: fewest, maximumFractionDigits: most };
    formats.set(key, new Intl.NumberFormat("en-US", digits));
  }
  const size = Math.abs(Number(value));
  const format = size && size < 0.5 * 10 ** -most ? SMALL : formats.get(key);
  return format.format(size ? value : 0).replace("-", "−");
}

export const day = (text) => DAY.format(new Date(text));
export const clock = (text) => CLOCK.format(new Date(text));
export const counted = (count, noun) => `${amount(count, 0)} ${noun}${count === 1 ? "" : "s"}`;
export const sentence = (text) => `${text[0].toUpperCase()}${text.slice(1)}${text.endsWith(".") ? "" : "."}`;
export const bookName = (book) => (book === "baskets" ? "Baskets" : book);

export function shortList(names) {
  const named = names.slice(0, 3).join(", ");
  return names.length > 3 ? `${named} +${names.length - 3}` : named;
}
