// The page's state, and what follows each change to it.

import { draw, swatch } from "./chart.js";
import { $, ask, element, latest, offer, readable } from "./common.js";
import { readPoints, watchOverlay } from "./overlay.js";

const SLIDER_STEPS = 200;
const TYPING_PAUSE = 250;
const DOWNLOADS = { model: "epi", figure: "png", report: "html" };

const edited = new Map(); // each model's text, so that picking another loses no typing
const inputs = new Map();
const hiddenCurves = new Set();
let written = null; // the last text that could be read, with its source and preset
let controls, run, answers, pinned, points;
let values = {};

const chosen = () => ({ ...written, values, until: $("until").value === "" ? controls.until : Number($("until").value) });
const stability = (point) => ({ true: "stable", false: "unstable", null: "undetermined" })[point.stable];

async function openSource() {
  const source = $("source").value;
  $("text").value = edited.get(source) ?? (await ask("text", { source })).text;
  $("text").scrollTop = 0;
  $("preset").replaceChildren();
  hiddenCurves.clear();
  controls = undefined;
  await readText();
}

const readText = latest(async () => {
  const wanted = { source: $("source").value, text: $("text").value, preset: $("preset").value };
  if (!wanted.text.includes(`[${wanted.preset}]`)) wanted.preset = "";
  try {
    showControls(await ask("controls", wanted), wanted.preset);
  } catch (problem) {
    written = null;
    return showMistake(problem);
  }
  showMistake({});
  [written, values, answers] = [wanted, {}, undefined];
  await overlayAgain();
  updateAnswers();
});

function showMistake({ error = "", line = 0 }) {
  $("mistake").textContent = error;
  $("text").setAttribute("aria-invalid", Boolean(error));
  const count = Math.min($("text").value.split("\n").length, 5000);
  const numbers = Array.from({ length: count }, (_, i) => element("div", { className: i + 1 === line ? "wrong" : "" }, i + 1));
  $("gutter").replaceChildren(...numbers);
  $("gutter").scrollTop = $("text").scrollTop;
  showTrouble(error.split("\n")[0]);
}

function showTrouble(error) {
  $("trouble").textContent = error;
  document.body.classList.toggle("stale", Boolean(error));
}

function showControls(next, preset) {
  const kept = (id, otherwise) => (controls ? $(id).value : otherwise);
  const names = next.curves.map((curve) => curve.name);
  document.title = `${($("title").textContent = next.title)} · Kermack`;
  if (next.until !== controls?.until) $("until").value = next.until;
  offer($("preset"), [["", "none"], ...next.presets], preset);
  offer($("across"), names, kept("across", next.plane[0]));
  offer($("up"), names, kept("up", next.plane[1]));
  offer($("observe"), [...names, ...next.flows.map((flow) => flow.name)], kept("observe", next.plane[1]));
  // Other hosts, and what is shed, have units of their own, so they are drawn only when asked for.
  for (const name of next.apart) if (!controls?.apart.includes(name)) hiddenCurves.add(name);
  inputs.clear();
  $("sliders").replaceChildren(...next.sliders.map(slider));
  $("more").textContent = next.more ? `${readable(next.more)} more can be changed in the text.` : "";
  $("legend").replaceChildren(...next.curves.map((curve) => {
    const box = element("input", { type: "checkbox", checked: !hiddenCurves.has(curve.name) });
    box.onchange = () => {
      hiddenCurves[box.checked ? "delete" : "add"](curve.name);
      drawCourse();
    };
    return element("label", {}, box, swatch(curve), curve.label);
  }));
  [controls, run] = [next, undefined];
}

function slider({ name, label, description, value, low, high, whole }, number) {
  const step = whole ? 1 : (high - low) / SLIDER_STEPS || "any";
  const range = element("input", { type: "range", id: `slider-${number}`, name, min: low, max: high, step, value });
  const box = element("input", { type: "number", step: whole ? 1 : "any", value, ariaLabel: `${name}, exactly` });
  for (const input of [range, box]) {
    input.oninput = () => {
      if (input.value === "") return;
      values = { ...values, [name]: Number(Number(input.value).toPrecision(12)) };
      if (input === range) box.value = values[name];
      else range.value = values[name];
      update();
    };
  }
  inputs.set(name, [range, box]);
  const words = element("label", { htmlFor: range.id }, element("b", {}, label), element("span", { className: "aside" }, description));
  return element("div", { className: "slider" }, words, box, range);
}

// The course and the analysis are asked for apart, so that a slow analysis does not hold the curves back.
function update() {
  updateCourse();
  updateAnswers();
}

const updateCourse = latest(async () => {
  const asked = written;
  if (!asked) return;
  const observed = points?.counted ? { name: points.name, begin: points.begin, end: points.end } : null;
  const reply = await ask("course", { ...chosen(), observed }).catch((problem) => problem);
  if (asked !== written) return;
  showTrouble(reply.error ?? "");
  if (reply.error) return;
  run = reply;
  $("words").textContent = run.words;
  $("warnings").textContent = run.warnings.join(" ");
  for (const [name, value] of Object.entries(run.values)) {
    if (!Object.hasOwn(values, name)) inputs.get(name)?.forEach((input) => (input.value = Number(value.toPrecision(6))));
  }
  drawCourse();
  drawPlane();
});

const updateAnswers = latest(async () => {
  const asked = written;
  if (!asked) return;
  const waiting = setTimeout(() => showAnswers({ r0: "…", verdict: "Working…", equilibria: [] }), 400);
  const reply = await ask("answers", chosen()).catch((problem) => ({ r0: "?", verdict: problem.error.split("\n")[0], equilibria: [] }));
  clearTimeout(waiting);
  if (asked === written) showAnswers(reply);
});

function showAnswers(next) {
  answers = next;
  $("r0").textContent = answers.r0;
  $("verdict").textContent = answers.verdict;
  const names = controls?.curves.map((curve) => curve.name) ?? [];
  const row = (tag, cells, title = "") => element("tr", { title }, ...cells.map((cell) => element(tag, {}, cell)));
  $("equilibria").replaceChildren(
    row("th", answers.equilibria.length ? ["Kind", "Stability", ...names] : ["None found"]),
    ...answers.equilibria.map((point) => row("td", [point.kind, point.stability, ...names.map((name) => readable(point.state[name]))], point.reason)),
  );
  drawPlane();
}

function drawCourse() {
  if (!run) return;
  const curves = (of, faint) => controls.curves
    .filter(({ name }) => !hiddenCurves.has(name) && Object.hasOwn(of.curves, name))
    .map((curve) => ({ ...curve, x: of.time, y: of.curves[curve.name], faint }));
  const lines = [...(pinned ? curves(pinned, true) : []), ...curves(run, false)];
  if (points?.counted && run.matched?.length === points.end.length) {
    const { colour } = controls.flows.find((flow) => flow.name === points.name);
    lines.push({ x: points.end.flatMap((end, i) => [points.begin[i], end]), y: run.matched.flatMap((n) => [n, n]), colour });
  }
  const marks = points?.end.slice(0, 5000).map((x, i) => ({ x, y: points.values[i], kind: "datum", title: `${points.column}: ${readable(points.values[i])}` }));
  const labels = { xLabel: controls.time_label, yLabel: controls.amount_label };
  draw($("course"), { lines, marks: marks ?? [], ...labels, log: $("log").checked, until: run.time.at(-1) });
}

function drawPlane() {
  if (!run) return;
  const [across, up] = [$("across").value, $("up").value];
  const { colour } = controls.curves.find((curve) => curve.name === up);
  const lines = [pinned, run]
    .filter((of) => of && [across, up].every((name) => Object.hasOwn(of.curves, name)))
    .map((of) => ({ x: of.curves[across], y: of.curves[up], colour, faint: of !== run }));
  const marks = (answers?.equilibria ?? [])
    .map((point) => ({ x: point.state[across], y: point.state[up], kind: stability(point), title: `${point.kind}, ${point.stability}` }))
    .filter(({ x, y }) => x !== null && y !== null);
  marks.unshift({ x: run.curves[across][0], y: run.curves[up][0], kind: "start", colour, title: "start" });
  draw($("plane"), { lines, marks, xLabel: across, yLabel: up });
}

function redraw() {
  drawCourse();
  drawPlane();
}

function togglePin() {
  pinned = pinned || !run ? undefined : { ...run };
  const changes = Object.entries(values).map(([name, value]) => `${name} = ${readable(value)}`);
  const which = [controls?.name, written?.preset, ...changes].filter(Boolean).join(", ");
  $("pinned").textContent = pinned ? `Pinned, in pale: ${which}. ${pinned.words}` : "";
  $("pin").setAttribute("aria-pressed", Boolean(pinned));
  redraw();
}

async function overlayAgain() {
  points = written ? await readPoints(written) : null;
  await updateCourse();
}

async function download(what, button) {
  if (!written || button.ariaBusy === "true") return;
  button.ariaBusy = true;
  try {
    const href = URL.createObjectURL(await ask("download", { ...chosen(), what, log: $("log").checked }));
    element("a", { href, download: `${controls.name}.${DOWNLOADS[what]}` }).click();
    setTimeout(() => URL.revokeObjectURL(href), 60e3);
  } catch (problem) {
    $("trouble").textContent = problem.error;
  }
  button.ariaBusy = false;
}

let typing;
$("text").oninput = () => {
  edited.set($("source").value, $("text").value);
  clearTimeout(typing);
  typing = setTimeout(readText, TYPING_PAUSE);
};
$("text").onscroll = () => ($("gutter").scrollTop = $("text").scrollTop);
$("source").onchange = () => openSource().catch((problem) => showTrouble(problem.error));
$("preset").onchange = $("reset").onclick = readText;
$("until").oninput = updateCourse;
$("log").onchange = $("across").onchange = $("up").onchange = redraw;
$("pin").onclick = togglePin;
for (const what of Object.keys(DOWNLOADS)) $(`get-${what}`).onclick = (event) => download(what, event.currentTarget);
new ResizeObserver(redraw).observe($("course"));
watchOverlay(overlayAgain);

const { catalogue, source, own } = await ask("start");
offer($("source"), [...(source ? [] : [["", `${own} (yours)`]]), ...catalogue], source);
await openSource();
