// Reads in each of the last sixty seconds, by when their reports arrived.

import { el, morph, svg } from "./dom.js";
import { number } from "./format.js";

const SECONDS = 60;
const AVERAGED_SECONDS = 5;
const HEIGHT = 100;

const thisSecond = () => Math.floor(performance.now() / 1000);

/** Rounds up to a round number, for the scale. @param {number} value */
function ceiling(value) {
  const step = 10 ** Math.floor(Math.log10(value)) / 2;
  return Math.ceil(value / step) * step;
}

/** @param {(number | undefined)[]} rates */
function plot(rates) {
  const top = ceiling(Math.max(10, ...rates.map((rate) => rate ?? 0)));
  const bars = rates.map((rate, index) => {
    const height = rate === undefined ? 0 : Math.max(1, (rate / top) * HEIGHT);
    return svg("rect", { x: index + 0.15, y: HEIGHT - height, width: 0.7, height });
  });
  const frame = { viewBox: `0 0 ${SECONDS} ${HEIGHT}`, preserveAspectRatio: "none" };
  return [
    el("div", { class: "scale" }, el("span", {}, number(top)), el("span", {}, "0")),
    svg(
      "svg",
      { ...frame, role: "img", "aria-label": "Reads in each of the last 60 seconds" },
      ...bars,
    ),
    el("div", { class: "ages" }, el("span", {}, "60 s ago"), el("span", {}, "now")),
  ];
}

export function rateChart() {
  /** A second in which the page was not listening has no entry. @type {Map<number, number>} */
  const reads = new Map();
  const opened = thisSecond();
  const now = el("span", { class: "current" });
  const body = el("div", { class: "chart" });

  /** @param {number} count */
  function add(count) {
    const second = thisSecond();
    reads.set(second, (reads.get(second) ?? 0) + count);
    for (const old of reads.keys()) if (old < second - SECONDS) reads.delete(old);
  }

  /** @param {boolean} isLive */
  function update(isLive) {
    if (isLive) add(0);
    const seconds = Array.from({ length: SECONDS }, (_, index) => thisSecond() - SECONDS + index);
    const rates = seconds.map((second) => (second > opened ? reads.get(second) : undefined));
    const recent = rates.slice(-AVERAGED_SECONDS).filter((rate) => rate !== undefined);
    const mean = recent.length ? recent.reduce((a, b) => a + b) / recent.length : undefined;
    morph(now, el("strong", {}, number(mean)), " reads/s");
    morph(body, ...plot(rates));
  }

  const element = el(
    "section",
    { class: "card" },
    el("header", {}, el("h2", {}, "Read rate"), now),
    body,
  );
  return { element, add, update };
}
