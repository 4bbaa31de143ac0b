// Lines and marks on two axes, as SVG.

import { readable } from "./common.js";

const DASHES = { "-": "", "--": "7 4", "-.": "7 3 2 3", ":": "2 3" };
const DECADES_SHOWN = 12;

function shape(tag, attributes, ...children) {
  const made = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  made.append(...children);
  return made;
}

export function swatch({ colour, dash }) {
  return shape("svg", { "aria-hidden": true },
    shape("path", { d: "M0 4H24", stroke: colour, "stroke-width": 3, "stroke-dasharray": DASHES[dash] }));
}

// `place` takes a value to its share of the axis.
function scale(values, { log, tight, most }) {
  let [low, high] = log ? [Infinity, -Infinity] : [0, 0];
  for (const x of values) {
    if (x !== null && (x > 0 || !log)) [low, high] = [Math.min(low, x), Math.max(high, x)];
  }
  if (log && high > 0) {
    const top = Math.ceil(Math.log10(high) + 1e-9);
    const bottom = Math.min(top - 1, Math.max(top - DECADES_SHOWN, Math.floor(Math.log10(low))));
    const ticks = [];
    for (let power = top; power >= bottom; power -= Math.ceil((top - bottom) / most)) ticks.push(10 ** power);
    return { ticks, place: (x) => Math.max(-0.1, (Math.log10(Math.max(x, 1e-320)) - bottom) / (top - bottom)) };
  }
  if (!(high > low)) [low, high] = [0, 1];
  const rough = (high - low) / most;
  const step = [1, 2, 2.5, 5, 10].map((n) => n * 10 ** Math.floor(Math.log10(rough))).find((n) => n >= rough);
  const [first, last] = [Math.floor(low / step + 1e-3), tight ? Math.floor(high / step + 1e-9) : Math.ceil(high / step - 1e-3)];
  const [from, to] = [first * step, tight ? high : last * step];
  return { ticks: Array.from({ length: last - first + 1 }, (_, i) => (first + i) * step), place: (x) => (x - from) / (to - from) };
}

// A line is {x, y, colour, dash, faint}. A mark is {x, y, colour, kind, title}.
export function draw(svg, { lines, marks, xLabel, yLabel, log = false, until }) {
  const { width, height } = svg.getBoundingClientRect();
  const all = (side) => [...lines.flatMap((line) => line[side]), ...marks.map((mark) => mark[side])];
  const up = scale(all("y"), { log, most: height < 300 ? 4 : 6 });
  const left = 30 + 7 * Math.max(...up.ticks.map((tick) => readable(tick).length));
  const [right, top, bottom] = [width - 30, 10, height - 42];
  const across = scale(until ? [until] : all("x"), { tight: Boolean(until), most: Math.max(2, Math.floor((right - left) / 75)) });
  const px = (x) => (left + across.place(x) * (right - left)).toFixed(1);
  const py = (y) => (bottom - up.place(y) * (bottom - top)).toFixed(1);

  const trace = ({ x, y }) => x.map((_, i) => (y[i] === null ? "" : `${px(x[i])},${py(y[i])}`)).join(" ");
  const window = { x: left - 6, y: 0, width: right - left + 12, height: bottom + 6 };
  svg.replaceChildren(
    shape("clipPath", { id: `${svg.id}-window` }, shape("rect", window)),
    ...up.ticks.flatMap((tick) => [
      shape("path", { d: `M${left} ${py(tick)}H${right}`, stroke: "#e4e4e4" }),
      shape("text", { x: left - 8, y: py(tick), dy: 4, "text-anchor": "end" }, readable(tick)),
    ]),
    ...across.ticks.map((tick) => shape("text", { x: px(tick), y: bottom + 18, "text-anchor": "middle" }, readable(tick))),
    shape("path", { d: `M${left} ${top}V${bottom}H${right}`, stroke: "#6b6b6b", fill: "none" }),
    shape("text", { class: "label", x: (left + right) / 2, y: height - 5, "text-anchor": "middle" }, xLabel),
    shape("text", { class: "label", transform: `translate(12 ${(top + bottom) / 2}) rotate(-90)`, "text-anchor": "middle" }, yLabel),
    shape("g", { "clip-path": `url(#${svg.id}-window)` },
      ...lines.map((line) => shape("polyline", {
        class: line.faint ? "pinned" : "curve",
        points: trace(line),
        fill: "none",
        stroke: line.colour,
        opacity: line.faint ? 0.3 : 1,
        "stroke-width": line.faint ? 4 : 2.2,
        "stroke-linejoin": "round",
        "stroke-dasharray": DASHES[line.dash ?? "-"],
      })),
      ...marks.map((mark) => marker(mark, Number(px(mark.x)), Number(py(mark.y))))),
  );
}

function marker({ kind, colour = "#222", title = "" }, x, y) {
  const tip = shape("title", {}, title);
  if (kind === "start") return shape("rect", { x: x - 4, y: y - 4, width: 8, height: 8, fill: colour }, tip);
  return shape("circle", {
    class: kind,
    cx: x,
    cy: y,
    r: kind === "datum" ? 2.5 : 5,
    fill: kind === "stable" || kind === "datum" ? colour : "#fff",
    stroke: colour,
    "stroke-width": 1.6,
    "stroke-dasharray": kind === "undetermined" ? "2 2" : "",
  }, tip);
}
