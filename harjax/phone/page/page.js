"use strict";
// Samples are sent as the browser gives them. The server turns their signs and units into Android's.
const BASE = location.pathname.replace(/\/+$/, "");
const APPLE = /iPhone|iPad|iPod/.test(navigator.userAgent) || (/Macintosh/.test(navigator.userAgent) && navigator.maxTouchPoints > 1);
const COLOURS = ["#2b83d6", "#e07b1a", "#1fa37a", "#c95aa0", "#d6b21e", "#7a66d1", "#d9493b", "#45b5c9", "#8a6b4a", "#8a97a6"];
const BATCH = 3000, MOST_UNSENT = 100000, SEND_MS = 200, PLOT_SECONDS = 5, TIMELINE_SECONDS = 60;
const DOUBLE_TAP_MS = 800, POLL_MS = 1000;
const CORRECTED_SECONDS = 6, REACHING_SECONDS = 1; // a correction leaves out the moment of reaching for its button

const $ = (id) => document.getElementById(id);
const now = () => performance.now() / 1000;
const sleep = (ms) => new Promise((done) => setTimeout(done, ms));
const newId = () => [...crypto.getRandomValues(new Uint8Array(8))].map((b) => b.toString(16).padStart(2, "0")).join("");
const phone = newId();
let recent = [], model = null, take = null, listening = null, wakeLock = null;
let trouble = "Connecting…"; // why the server cannot be reached, or nothing if it can
let heard = null; // the latest listening, whose samples a correction takes
let mistaken = null; // the samples that are being corrected
let listed = []; // the takes on the page, with those that were discarded on it
const jobs = new Set(); // whatever is taking samples: the take and the listening

function element(tag, text = "", properties = {}) {
  return Object.assign(document.createElement(tag), { textContent: text }, properties);
}

function say(text) {
  Object.assign($("message"), { textContent: text || "", hidden: !text });
}

// Tries until the server answers. A request that arrives twice does no harm.
async function ask(route, body) {
  for (;;) {
    const abort = new AbortController(), timer = setTimeout(() => abort.abort(), 8000);
    let response, answer = {};
    try {
      const post = body && { method: "POST", body: JSON.stringify({ phone, ...body }) };
      response = await fetch(`${BASE}/${route}`, { signal: abort.signal, ...post });
      answer = await response.json();
    } catch {
      response = null;
    }
    clearTimeout(timer);
    if (response && !answer.passing && (response.ok || answer.error)) {
      trouble = response.status === 403 ? answer.error : "";
      if (response.ok) return answer;
      throw new Error(answer.error);
    }
    trouble = answer.error || "The connection is lost.";
    await sleep(700);
  }
}

function onMotion(event) {
  const { accelerationIncludingGravity: a, acceleration: b, rotationRate: r } = event;
  const values = [a?.x, a?.y, a?.z, b?.x, b?.y, b?.z, r?.alpha, r?.beta, r?.gamma].map((v) => (Number.isFinite(v) ? +v.toFixed(5) : null));
  if (values[0] === null) return;
  const time = event.timeStamp / 1000;
  recent.push([time, ...values]);
  while (time - recent[0][0] > PLOT_SECONDS) recent.shift();
  for (const job of jobs) {
    if (job.unsent.length >= MOST_UNSENT) say("This page can hold no more samples. New ones are left out until the server answers.");
    else if (time >= job.start) job.unsent.push([+(time - job.start).toFixed(4), ...values]);
  }
}

async function stayAwake(wanted = jobs.size > 0) {
  if (!wanted) return (await wakeLock)?.release();
  const earlier = wakeLock;
  if (!document.hidden) wakeLock = navigator.wakeLock?.request("screen").catch(() => null);
  if (earlier !== wakeLock) (await earlier)?.release();
}

// iOS gives the wake lock and asks for permission only inside a tap, so nothing may be awaited before this.
async function startSensors() {
  say("");
  stayAwake(true);
  if (!isSecureContext) throw new Error("A browser gives motion only over HTTPS or on localhost. Start harjax phone without --http.");
  if (!window.DeviceMotionEvent) throw new Error("This browser gives no motion. Open the page on a phone.");
  if (DeviceMotionEvent.requestPermission && (await DeviceMotionEvent.requestPermission().catch(() => "")) !== "granted") {
    throw new Error("Permission to use the motion sensors was refused. Allow it in the site's settings, or close the browser and open the page again.");
  }
  addEventListener("devicemotion", onMotion);
  for (const began = now(); !recent.length || now() - recent.at(-1)[0] > 1; await sleep(50)) {
    if (now() - began > 3) throw new Error("No motion arrives. Open the page on a phone, and give it permission to use the motion sensors.");
  }
}

// Sends a job's samples until it has ended and all are acknowledged.
async function run(job, send) {
  jobs.add(job);
  try {
    while (jobs.has(job) || job.unsent.length) {
      const samples = job.unsent.slice(0, BATCH);
      if (samples.length) await send({ apple: APPLE, samples });
      job.unsent.splice(0, samples.length);
      if (job.unsent.length < BATCH) await sleep(SEND_MS);
    }
  } finally {
    jobs.delete(job);
  }
}

// The row stays where it is and its button rests, so a second tap neither meets another take nor undoes the first.
async function discardOrRestore(each) {
  each.resting = true;
  showTakes();
  try {
    const rest = sleep(DOUBLE_TAP_MS);
    const { kept } = await ask(each.discarded ? "restore" : "end", { take: each.id });
    if (each.discarded && !kept) say("That take is no longer on the server.");
    each.discarded = !kept;
    showTakes();
    await rest;
  } catch (error) {
    say(error.message);
  }
  each.resting = false;
  showTakes();
}

function showTakes() {
  const labels = [...new Set(listed.map((each) => each.label))];
  $("choices").replaceChildren(
    ...[...new Set([...labels, "walk", "run", "sit", "stand"])].map((label) =>
      element("button", label, { type: "button", onclick: () => ($("label").value = label) }),
    ),
  );
  $("collected").hidden = !listed.length;
  $("takes").replaceChildren();
  for (const label of labels) {
    const own = listed.filter((each) => each.label === label);
    const seconds = own.reduce((sum, each) => sum + (each.discarded ? 0 : each.seconds), 0);
    const total = element("li", "", { className: "total" });
    total.append(element("span", label), element("span", `${seconds.toFixed(0)} s`));
    $("takes").append(total);
    own.forEach((each, i) => {
      const row = element("li", `Take ${i + 1}, ${each.discarded ? "discarded" : `${each.seconds.toFixed(0)} s`}`);
      const disabled = Boolean(take || each.resting);
      row.append(element("button", each.discarded ? "Undo" : "Discard", { onclick: () => discardOrRestore(each), disabled }));
      $("takes").append(row);
    });
  }
}

// Takes that are listed keep their places, and new ones follow.
function listTakes(subject, takes) {
  const found = new Map(takes.map((each) => [each.id, { ...each, subject, discarded: false }]));
  const staying = listed.filter((each) => found.has(each.id) || (each.discarded && each.subject === subject));
  for (const each of staying) {
    Object.assign(each, found.get(each.id));
    found.delete(each.id);
  }
  listed = [...staying, ...found.values()];
  showTakes();
}

async function refresh() {
  const subject = $("subject").value, state = await ask(`state?subject=${encodeURIComponent(subject)}`);
  if (state.takes && subject === $("subject").value) listTakes(subject, state.takes);
  showState(state);
}

function showModel(found) {
  model = found;
  $("recognising").hidden = !model;
  $("listen").disabled = Boolean(model?.problem);
  say(model?.problem);
  const items = [...(model?.classes ?? []), ...(model?.unknown ? [model.unknown] : [])].map((label) => {
    const item = element("li", label), dot = element("i");
    dot.style.background = colour(label);
    item.prepend(dot);
    return item;
  });
  $("legend").replaceChildren(...items);
  const buttons = (model?.classes ?? []).map((label) => element("button", label, { type: "button", onclick: () => correct(label) }));
  $("classes").replaceChildren(...buttons);
}

function showState({ model: found, takes, training }) {
  if (JSON.stringify(found) !== JSON.stringify(model)) showModel(found);
  $("recording").hidden = $("training").hidden = !takes;
  if (!training) return;
  const busy = { training: `Training. Settings tried so far: ${training.trials}.`, tuning: "Learning from the correction." };
  $("advice").textContent = busy[training.doing] || training.outcome || training.lacking || "There is enough to train on.";
  $("train").hidden = Boolean(training.doing);
  $("progress").hidden = $("cancel").hidden = !training.doing;
  $("progress").value = training.progress ?? 0;
}

async function act(route, body = {}) {
  say("");
  await ask(route, body).catch((error) => say(error.message));
  await refresh().catch(() => {});
}

async function poll() {
  for (;;) {
    await sleep(POLL_MS);
    await ask("state").then(showState, () => {});
  }
}

// The samples are chosen at the tap, since choosing the right activity takes a while.
function offerCorrection() {
  const end = (heard.samples.at(-1)?.[0] ?? 0) - (listening ? REACHING_SECONDS : 0);
  const start = model.unit === "take" ? -Infinity : end - CORRECTED_SECONDS;
  mistaken = heard.samples.filter(([time]) => time >= start && time <= end);
  const seconds = mistaken.length ? mistaken.at(-1)[0] - mistaken[0][0] : 0;
  $("corrected").textContent = `What were those ${seconds.toFixed(0)} seconds?`;
}

function correct(label) {
  const samples = mistaken;
  mistaken = null;
  if (samples) act("correct", { take: newId(), subject: $("subject").value.trim() || "me", label, apple: APPLE, samples });
}

function remember(name) {
  try {
    if (name !== undefined) localStorage.setItem("subject", name);
    return localStorage.getItem("subject") ?? "";
  } catch {
    return ""; // the browser keeps nothing for this page
  }
}

async function record() {
  $("record").disabled = true;
  try {
    await startSensors();
    const names = { take: newId(), subject: $("subject").value, label: $("label").value };
    take = { start: now() + Number($("before").value), unsent: [], label: names.label };
    showTakes();
    await run(take, (batch) => ask("record", { ...names, ...batch }));
    const { kept } = await ask("end", { take: names.take, until: take.stop - take.start - Number($("after").value) });
    if (!kept) say("That take was too short to keep.");
  } catch (error) {
    say(error.message);
  }
  take = null;
  if (!jobs.size) stayAwake(false);
  $("record").disabled = false;
  await refresh().catch((error) => say(error.message));
}

const STRIPES = "repeating-linear-gradient(45deg, #8a97a6 0 2px, transparent 2px 5px)";
const colour = (label) => COLOURS[model.classes.indexOf(label) % COLOURS.length] ?? STRIPES;

function showLabels(job, { labels, warning }) {
  if (warning) say(warning);
  for (const [time, label, confidence] of labels) {
    const last = job.runs.at(-1), follows = last && time - last.stop < 5;
    if (follows && last.label === label) last.stop = time;
    else job.runs.push({ label, start: follows ? last.stop : time - 0.5, stop: time });
    $("activity").textContent = label;
    const taught = label !== model.unknown;
    $("confidence").textContent = taught ? `${Math.round(100 * confidence)}% confidence` : "This is unlike anything it was taught.";
  }
  const from = (job.runs.at(-1)?.stop ?? 0) - TIMELINE_SECONDS, share = (seconds) => `${(100 * seconds) / TIMELINE_SECONDS}%`;
  job.runs = job.runs.filter((each) => each.stop > from);
  $("timeline").replaceChildren(
    ...job.runs.map(({ label, start, stop }) => {
      const bar = element("i", "", { title: label });
      Object.assign(bar.style, { left: share(start - from), width: share(stop - start), background: colour(label) });
      return bar;
    }),
  );
}

async function listen() {
  if (listening) return jobs.delete(listening);
  const job = (listening = heard = { start: 0, unsent: [], runs: [], samples: [] });
  try {
    await startSensors();
    Object.assign($("listen"), { textContent: "Stop", className: "main stop" });
    $("activity").textContent = "…";
    $("confidence").textContent = model.unit === "take" ? "Tap Stop when the take ends." : "Waiting for enough motion.";
    await run(job, async (batch) => {
      job.samples = [...job.samples, ...batch.samples].slice(-BATCH);
      showLabels(job, await ask("recognise", batch));
    });
    showLabels(job, await ask("recognise", { samples: [], ending: true }));
  } catch (error) {
    say(error.message);
  }
  listening = null;
  if (!jobs.size) stayAwake(false);
  Object.assign($("listen"), { textContent: "Start", className: "main" });
  if (model.unit === "take" && job.runs.length) return; // its answer stays on the screen
  $("activity").textContent = "Ready";
  $("confidence").textContent = "Tap Start, and move.";
}

function drawSignal() {
  const canvas = $("signal"), pen = canvas.getContext("2d"), end = now();
  const size = Math.max(12, ...recent.flatMap((row) => row.slice(1, 4).map(Math.abs)));
  pen.clearRect(0, 0, canvas.width, canvas.height);
  pen.lineWidth = 3;
  for (const axis of [0, 1, 2]) {
    pen.beginPath();
    pen.strokeStyle = COLOURS[axis];
    for (const row of recent) {
      pen.lineTo(canvas.width * (1 - (end - row[0]) / PLOT_SECONDS), (canvas.height / 2) * (1 - (APPLE ? -0.95 : 0.95) * (row[1 + axis] / size)));
    }
    pen.stroke();
  }
}

function showLink() {
  const unsent = take?.unsent ?? [];
  const seconds = unsent.length ? unsent.at(-1)[0] - unsent[0][0] : 0;
  let saved = "Everything is saved.";
  if (take) saved = seconds < 1 ? "Less than 1 s is not yet saved." : `${seconds.toFixed(0)} s are not yet saved.`;
  if (trouble && take) saved += " Keep this page open, and it will be sent.";
  const text = `${trouble || "Connected."} ${saved}`;
  if ($("link").textContent !== text) Object.assign($("link"), { textContent: text, className: trouble ? "lost" : "" });
}

function draw() {
  showLink();
  $("correction").hidden = !mistaken;
  $("wrong").hidden = Boolean(mistaken) || $("training").hidden || !(heard?.runs.length && (listening || model.unit === "take"));
  const last = recent.filter((row) => now() - row[0] < 2);
  $("rate").textContent = last.length > 2 ? `${((last.length - 1) / (last.at(-1)[0] - last[0][0])).toFixed(0)} Hz` : "sensors off";
  drawSignal();
  $("setup").hidden = Boolean(take);
  $("running").hidden = !take;
  if (!take) return $("clock").replaceChildren();
  const seconds = (take.stop ?? now()) - take.start;
  if (seconds >= 0 && !take.begun) take.begun = navigator.vibrate?.(200) || true;
  $("clock").textContent = seconds < 0 ? Math.ceil(-seconds) : `${Math.floor(seconds)} s`;
  $("doing").textContent = take.stop ? "Saving…" : seconds < 0 ? "Pocket the phone, and leave its screen on." : `Recording ${take.label}`;
}

$("setup").onsubmit = (event) => (event.preventDefault(), record());
$("stop").onclick = () => take && jobs.delete(take) && (take.stop = now());
$("listen").onclick = listen;
$("train").onclick = () => act("train");
$("cancel").onclick = () => act("cancel");
$("wrong").onclick = offerCorrection;
$("leave").onclick = () => (mistaken = null);
$("correction").onsubmit = (event) => (event.preventDefault(), correct($("other").value));
$("subject").value = remember();
$("subject").oninput = () => (remember($("subject").value), refresh().catch((error) => say(error.message)));
addEventListener("beforeunload", (event) => take && event.preventDefault());
document.addEventListener("visibilitychange", () => jobs.size && stayAwake());
setInterval(draw, 60);
refresh().then(poll, (error) => say(error.message));
