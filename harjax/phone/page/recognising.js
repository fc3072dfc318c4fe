// Naming the motion: in the page if the model was exported for it, and otherwise on the server.
import { countRepetitions, load } from "../web/index.js";
import { BASE, ask } from "./connection.js";
import { $, COLOURS, element, now, say, sleep, write } from "./screen.js";
import { APPLE, follow, isArriving, rateOf, unbroken } from "./sensors.js";

const TIMELINE_SECONDS = 60;
const JOINED_SECONDS = 5; // labels that are further apart leave a hole in the timeline
const SEND_MS = 200;
const MOST_UNSENT = 3000;
const COUNT_SECONDS = 1; // between two counts of the repetitions
const LAG_SECONDS = 1; // by which an activity begins before its first label, roughly
const PATIENCE_SECONDS = 1.5; // for a sensor that the model needs
const STRIPES = "repeating-linear-gradient(45deg, #8a97a6 0 2px, transparent 2px 5px)";

export let model = null; // as the server describes it
export let session = null; // from the latest tap on Start
let local = null; // the model itself, if it runs in the page
let isStarting = false;

const colour = (label) => COLOURS[model.classes.indexOf(label) % COLOURS.length] ?? STRIPES;
export const isListening = () => session?.end === null;
export const hasClasses = () => Boolean(model && !model.target && model.unit !== "count");

export async function useModel(described) {
  if (described?.id === model?.id) return;
  try {
    local = described?.exported ? await load(`${BASE}/model.wasm`) : null;
  } catch (error) {
    if (error instanceof TypeError) return; // the server went away, so the next state tries again
    local = null; // this browser has no WebAssembly
  }
  model = described;
  if (session && !isListening()) session = null;
  const names = hasClasses() ? [...model.classes, model.unknown].filter(Boolean) : [];
  $("legend").replaceChildren();
  for (const name of names) {
    const dot = element("i");
    dot.style.background = colour(name);
    $("legend").appendChild(element("li")).append(dot, name);
  }
}

function hear(labels) {
  for (const answer of labels) {
    session.latest = answer;
    session.counts.set(answer.label, (session.counts.get(answer.label) ?? 0) + 1);
    if (!hasClasses()) continue;
    const last = session.runs.at(-1);
    const follows = last && answer.time - last.stop < JOINED_SECONDS;
    if (follows && last.label === answer.label) {
      last.stop = answer.time;
    } else {
      session.runs.push({ label: answer.label, start: follows ? last.stop : answer.time - 0.5, stop: answer.time });
      session.repetitions = null;
    }
  }
  if (labels.length) drawTimeline();
}

function drawTimeline() {
  const from = (session.runs.at(-1)?.stop ?? 0) - TIMELINE_SECONDS;
  const share = (seconds) => `${(100 * seconds) / TIMELINE_SECONDS}%`;
  session.runs = session.runs.filter((run) => run.stop > from);
  $("timeline").replaceChildren();
  for (const { label, start, stop } of session.runs) {
    const bar = $("timeline").appendChild(element("i", "", { title: label }));
    Object.assign(bar.style, { left: share(start - from), width: share(stop - start), background: colour(label) });
  }
}

function countTheLatestRun() {
  const run = session.runs.at(-1);
  session.countedAt = now();
  if (!run || [model.unknown, model.null].includes(run.label)) return;
  const rows = unbroken(model.unit === "take" ? session.start : Math.max(run.start - LAG_SECONDS, session.start));
  const samples = rows.map((row) => [...row.slice(1, 4), ...row.slice(7).map((turn) => turn ?? 0)]);
  session.repetitions = countRepetitions(samples, rateOf(rows));
}

function onRow(row, event) {
  if (!isListening()) return;
  if (!local) return void (session.unsent = [...session.unsent.slice(1 - MOST_UNSENT), row]);
  if (session.streamOf !== local) Object.assign(session, { streamOf: local, stream: local.motionStream() });
  const lacking = session.stream.lacks(event);
  if (!lacking.length) session.wholeAt = now();
  if (now() - session.wholeAt > PATIENCE_SECONDS) {
    say(`The model needs ${lacking.join(", ")}, which this device does not give.`);
    stopListening();
  }
  hear(session.stream.push(event));
}

async function askServer(mine, ending) {
  const samples = mine.unsent.splice(0);
  const { labels, warning } = await ask("recognise", { apple: APPLE, samples, ending });
  if (mine !== session) return;
  if (warning && !mine.isWarned) say(warning);
  mine.isWarned ||= Boolean(warning);
  hear(labels.map(([time, a, b, c]) => (model.target ? { time, value: a, low: b, high: c } : { time, label: a, confidence: b })));
}

export async function listen() {
  if (isStarting || isListening()) return;
  isStarting = true;
  try {
    const unfollow = await follow(onRow).finally(() => (isStarting = false));
    const mine = { start: now(), end: null, wholeAt: now(), countedAt: 0, runs: [], counts: new Map(), unsent: [], unfollow };
    session = mine;
    drawTimeline();
    for (; mine.end === null; await sleep(SEND_MS)) {
      if (mine.unsent.length) await askServer(mine, false);
      if (now() - mine.countedAt > COUNT_SECONDS) countTheLatestRun();
    }
    if (!mine.stream) await askServer(mine, true);
  } catch (error) {
    say(error.message);
    stopListening();
  }
}

export function stopListening() {
  if (!isListening()) return;
  session.end = now();
  session.unfollow();
  hear(session.stream?.flush() ?? []);
  countTheLatestRun();
}

// Gives the large text and the small one.
function texts() {
  if (!model) return ["No model yet", "Record takes, and tap Train."];
  if (model.problem) return ["Not on a phone", model.problem];
  if (isListening() && !isArriving()) return ["…", "No motion arrives. Keep the screen on."];
  const keepsAnswer = ["take", "count"].includes(model.unit) && session?.latest;
  if (!isListening() && !keepsAnswer) return ["Ready", "Tap Start, and move."];
  if (!session.latest) return ["…", model.unit === "take" ? "Tap Stop when the take ends." : "Waiting for enough motion."];

  const { label, confidence, value, low, high } = session.latest;
  if (value !== undefined) return [value.toPrecision(3), `${model.target}, from ${low.toPrecision(3)} to ${high.toPrecision(3)}`];
  if (model.unit === "count") return [String(session.counts.get(label)), label];
  if (label === model.unknown) return [label, "This is unlike anything it was taught."];
  const repeated = session.repetitions ? `, ${session.repetitions} repetitions` : "";
  return [label, `${Math.round(100 * confidence)}% confidence${repeated}`];
}

export function showRecognition() {
  const [large, small] = texts();
  write("activity", large);
  write("confidence", small);
  $("activity").classList.toggle("long", large.length > 14);
  $("listen").disabled = !model || Boolean(model.problem) || isStarting || isListening();
  $("quiet").disabled = !isListening();
  $("download").disabled = !model?.exported;
}
