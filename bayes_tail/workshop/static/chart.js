// Everyone's range on one axis. Positions are percentages, so the text stays readable at any width.

import { el, svg } from "./dom.js";
import { spoken } from "./question.js";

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

function frame(values, percent) {
  const { at, ticks, logarithmic } = scaleFor(values);
  const format = new Intl.NumberFormat("en", { style: percent ? "percent" : "decimal", maximumSignificantDigits: 5 });
  const compact = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 4 });
  const labels = ticks.map((tick) => svg("text", { x: at(tick), y: "65%" }, (Math.abs(tick) >= 1e5 ? compact : format).format(tick)));
  return {
    at,
    remark: logarithmic && "Each step along the scale multiplies the amount.",
    scale: [el("span"), svg("svg", {}, labels)],
    range: ([low, middle, high], kind, y) =>
      svg("g", { class: kind }, svg("line", { x1: at(low), x2: at(high), y1: y, y2: y }), svg("circle", { cx: at(middle), cy: y })),
    lane: (label, ...marks) => [
      el("span", {}, label),
      svg("svg", {}, ticks.map((tick) => svg("line", { class: "rule", x1: at(tick), x2: at(tick), y2: "100%" })), marks),
    ],
  };
}

// What one expert has typed: a dot at each best estimate, and a bar from there to its limit.
export function picture({ caption, points }, percent) {
  if (!points.length) return null;
  const { lane, range, scale, remark } = frame(points.flatMap(({ best, bound }) => [best, bound]), percent);
  const isRange = points.length === 2 && points[0].best === points[1].best && points[0].bound < points[0].best && points[0].best < points[1].bound;
  const lanes = isRange
    ? lane(el("b", {}, spoken(points[0].shown_best)), range([points[0].bound, points[0].best, points[1].bound], "answer", "50%"))
    : points.map((point) =>
        lane([point.label, el("b", {}, spoken(point.shown_best))], range([point.best, point.best, point.bound], point.said ? "answer" : "follows", "50%")),
      );
  const paler = points.some((point) => point.said) && points.some((point) => !point.said) && "Pale rows follow from what you typed.";
  const key = [`${caption}. The dot is the best estimate, and the bar reaches the ${isRange ? "limits" : "limit"}.`, paler, remark];
  return el("figure", {}, el("div", { class: "chart own", "aria-hidden": "true" }, lanes, scale), el("figcaption", {}, key.filter(Boolean).join(" ")));
}

export function chart(axis, rows, data) {
  const values = [...rows.flatMap((row) => [...row.span, ...(row.first?.span ?? [])]), ...data];
  if (!values.length) return null;
  const { at, lane, range, scale, remark } = frame(values, axis.percent);
  const lanes = rows.map((row) =>
    lane(row.label, row.first?.span && range(row.first.span, "first", "20%"), range(row.span, row.kind ?? "answer", "55%")),
  );
  const rug = data.map((value) => svg("line", { class: "datum", x1: at(value), x2: at(value), y1: "25%", y2: "75%" }));
  const caption = [
    rows.length && "Each dot is a middle view, and each bar a 90% range.",
    rows.some((row) => row.first) && "Grey is the blind answer, where it has changed.",
    remark,
  ];
  return el(
    "figure",
    {},
    el("p", { class: "plotted" }, `${axis.caption}${axis.unit && ` (${axis.unit})`}`),
    el("div", { class: `chart${rows.length > 12 ? " crowded" : ""}`, "aria-hidden": "true" }, lanes, data.length && lane("Worst in the data", rug), scale),
    el("figcaption", {}, caption.filter(Boolean).join(" ")),
  );
}
