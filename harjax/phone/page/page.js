// Joins the parts of the page, and keeps them in step with the server.
import { BASE, ask, isHolding, showLink } from "./connection.js";
import { showCorrection } from "./correcting.js";
import { listen, showRecognition, stopListening, useModel } from "./recognising.js";
import { endTake, forgetTakes, listTakes, record, showTake, subject } from "./recording.js";
import { $, element, ignoreSecondTaps, say, sleep, write } from "./screen.js";
import { showSensors } from "./sensors.js";

const POLL_MS = 1000;
const DRAW_MS = 60;

let serverSaves = false;
let asked = 0; // how often the state was, so that an answer which was overtaken is dropped

function showTraining({ doing, trials, progress, outcome, advice }) {
  const busy = { training: `Training. Settings tried so far: ${trials}.`, tuning: "Learning from the corrections." };
  write("advice", busy[doing] ?? `${outcome} ${outcome && advice === "There is enough to train on." ? "" : advice}`.trim());
  $("train").disabled = Boolean(doing);
  $("cancel").disabled = !doing;
  $("progress").value = progress ?? 0;
}

async function refresh() {
  const number = ++asked;
  const state = await ask(`state?subject=${encodeURIComponent(subject())}`, null, false).catch(() => null);
  if (!state || number !== asked) return;
  serverSaves = Boolean(state.takes);
  for (const id of ["recording", "training", "handling", "collected"]) $(id).hidden = !serverSaves;
  if (serverSaves) {
    listTakes(state.takes, refresh);
    showTraining(state.training);
  }
  await useModel(state.model);
  document.querySelector("main").hidden = false;
}

// A tap on Train or Cancel is not held for later: it would take effect when nobody expects it.
async function act(route) {
  say("");
  $(route).disabled = true;
  await ask(route, {}, false).catch((error) => say(error.message));
  $(route).disabled = false;
  await refresh();
}

async function download() {
  try {
    const response = await fetch(`${BASE}/model.zip`);
    if (!response.ok) throw new Error();
    element("a", "", { href: URL.createObjectURL(await response.blob()), download: "model.zip" }).click();
  } catch {
    say("The server does not answer. Try again soon.");
  }
}

function remembered(name) {
  try {
    if (name !== undefined) localStorage.setItem("subject", name);
    return localStorage.getItem("subject") ?? "";
  } catch {
    return ""; // the browser keeps nothing for this page
  }
}

function draw() {
  showTake();
  showLink(serverSaves);
  showRecognition();
  showCorrection(serverSaves);
  showSensors();
}

ignoreSecondTaps();
$("recording").onsubmit = (event) => {
  event.preventDefault();
  record().then(refresh);
  draw();
};
$("stop").onclick = endTake;
$("listen").onclick = listen;
$("quiet").onclick = stopListening;
$("train").onclick = () => act("train");
$("cancel").onclick = () => act("cancel");
$("download").onclick = download;
$("subject").value = remembered();
$("subject").oninput = () => {
  remembered($("subject").value);
  forgetTakes();
  refresh();
};
addEventListener("click", draw);
addEventListener("beforeunload", (event) => isHolding() && event.preventDefault());
setInterval(draw, DRAW_MS);
for (; ; await sleep(POLL_MS)) await refresh();
