// The connection to the console's service: a stream of events, and single questions.

import { sentence } from "./format.js";

const EVENTS = ["markets", "tape", "health", "chain", "depth", "distribution"];
const RETRY_MILLISECONDS = 2000;
const SILENCE_MILLISECONDS = 16000; // Three of the server's pulses.

/** Gives a `value`, or else a `problem` in words. It never throws. */
export async function ask(path, question) {
  const post = {
    method: "POST",
    headers: { "Content-Type": "application/json" },
    body: JSON.stringify(question),
  };
  try {
    const answer = await (await fetch(path, question && post)).json();
    return answer.problem ? { ...answer, problem: sentence(answer.problem) } : answer;
  } catch {
    return { problem: "The console can’t be reached." };
  }
}

/** Returns a function that says which market to follow. A hidden tab lets go, and costs the exchange nothing. */
export function openLink(receive, setConnected) {
  let source, timer, query;

  function close() {
    source?.close();
    clearTimeout(timer);
  }

  function lose() {
    close();
    setConnected(false);
    timer = setTimeout(open, RETRY_MILLISECONDS);
  }

  function expectMore() {
    clearTimeout(timer);
    timer = setTimeout(lose, SILENCE_MILLISECONDS);
  }

  function open() {
    close();
    if (document.hidden) return;
    source = new EventSource(`events?${query}`);
    source.onopen = () => setConnected(true);
    source.onerror = lose;
    for (const name of [...EVENTS, "pulse"]) source.addEventListener(name, expectMore);
    for (const name of EVENTS)
      source.addEventListener(name, (event) => receive(name, JSON.parse(event.data)));
    expectMore();
  }

  document.addEventListener("visibilitychange", open);
  return (market) => {
    const wanted = new URLSearchParams(market).toString();
    if (wanted !== query) {
      query = wanted;
      open();
    }
  };
}
