// Reads in each of the last sixty seconds.

/** @import { LiveReads } from "./live-reads.js" */
import { el, morph, svg } from "./dom.js";
import { number } from "./format.js";

const SECONDS = 60;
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

/** @param {LiveReads} reads */
export function rateChart(reads) {
  const now = el("span", { class: "current" });
  const body = el("div", { class: "chart" });

  function update() {
    const seconds = Array.from({ length: SECONDS }, (_, index) => thisSecond() - SECONDS + index);
    const unit = reads.isFromReports ? " reported reads/s" : " reads/s";
    morph(now, el("strong", {}, number(reads.presentRate())), unit);
    morph(body, ...plot(seconds.map((second) => reads.rate(second * 1000, (second + 1) * 1000))));
  }

  const element = el(
    "section",
    { class: "card" },
    el("header", {}, el("h2", {}, "Read rate"), now),
    body,
  );
  return { element, update };
}
