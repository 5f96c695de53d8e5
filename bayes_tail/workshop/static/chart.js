// Everyone's range on one axis. Positions are percentages, so the text stays readable at any width.

import { el, svg } from "./dom.js";

function roundTicks(low, high) {
  const power = 10 ** Math.floor(Math.log10((high - low) / 6));
  const step = power * [1, 2, 5, 10].find((digit) => (high - low) / (power * digit) <= 6);
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, index) => (first + index) * step);
}

function logTicks(low, high) {
  const digits = high / low > 200 ? [1] : [1, 3];
  const ticks = [];
  for (let power = Math.floor(Math.log10(low)); 10 ** power <= high; power++) {
    ticks.push(...digits.map((digit) => digit * 10 ** power).filter((tick) => tick >= low && tick <= high));
  }
  return ticks.filter((_, index) => index % Math.ceil(ticks.length / 6) === 0);
}

function scaleFor(values) {
  const [low, high] = [Math.min(...values), Math.max(...values)];
  const logarithmic = low > 0 && high / low > 30;
  const stretch = logarithmic ? Math.log : (value) => value;
  const width = stretch(high) - stretch(low);
  return {
    logarithmic,
    ticks: width > 0 ? (logarithmic ? logTicks : roundTicks)(low, high) : [low],
    at: (value) => `${5 + (90 * (stretch(value) - stretch(low))) / (width || 1)}%`,
  };
}

export function chart(axis, rows, data) {
  const values = [...rows.flatMap((row) => [...row.span, ...(row.first?.span ?? [])]), ...data];
  if (!values.length) return null;
  const { at, ticks, logarithmic } = scaleFor(values);
  const format = new Intl.NumberFormat("en", { style: axis.percent ? "percent" : "decimal", maximumSignificantDigits: 5 });
  const compact = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 4 });
  const range = ([low, middle, high], kind, y) =>
    svg("g", { class: kind }, svg("line", { x1: at(low), x2: at(high), y1: y, y2: y }), svg("circle", { cx: at(middle), cy: y }));
  const lane = (label, ...marks) => [
    el("span", {}, label),
    svg("svg", {}, ticks.map((tick) => svg("line", { class: "rule", x1: at(tick), x2: at(tick), y2: "100%" })), marks),
  ];
  const lanes = rows.map((row) =>
    lane(row.label, row.first?.span && range(row.first.span, "first", "20%"), range(row.span, row.kind ?? "answer", "55%")),
  );
  const rug = data.map((value) => svg("line", { class: "datum", x1: at(value), x2: at(value), y1: "25%", y2: "75%" }));
  const labels = ticks.map((tick) => svg("text", { x: at(tick), y: "65%" }, (Math.abs(tick) >= 1e5 ? compact : format).format(tick)));
  const caption = [
    rows.length && `${axis.caption}${axis.unit && ` (${axis.unit})`}: the median and central 90% of each prior.`,
    rows.some((row) => row.first) && "Grey is the blind answer, where it has changed.",
    logarithmic && "The scale is logarithmic.",
  ];
  return el(
    "figure",
    {},
    el("div", { class: `chart${rows.length > 12 ? " crowded" : ""}`, "aria-hidden": "true" }, lanes, data.length && lane("Worst in the data", rug), el("span"), svg("svg", {}, labels)),
    el("figcaption", {}, caption.filter(Boolean).join(" ")),
  );
}
