// Correcting a label: choosing the seconds that were meant, showing them, and sending them to be taught.
import { newId, save, unsaved } from "./connection.js";
import { hasClasses, isListening, model, session } from "./recognising.js";
import { subject } from "./recording.js";
import { $, drawSignal, element, now, say, write } from "./screen.js";
import { APPLE, secondsOf, unbroken } from "./sensors.js";

const SHOWN_SECONDS = 15;
const USUAL_SECONDS = 10; // of a correction, unless the motion or the label changed within them
const REACHING_SECONDS = 1; // for the button, which are left out
const SHORTEST = 1.25;
const STEADY_LABEL = 2; // seconds, from which a label is no flicker
const NOISE = 0.1; // in (m/s²)², below which motion does not differ from rest
const CHANGE = 0.35; // the gain in log-likelihood for each sample, from which two stretches are different motions
const MOST_ROWS = 3000;

let shown = []; // the rows in the dialog

// Gives the time at which the acceleration's level or size changes most, if it changes clearly.
function changeIn(rows) {
  const sums = [Array(6).fill(0)];
  for (const [, x, y, z] of rows) sums.push([x, y, z, x * x, y * y, z * z].map((value, i) => sums.at(-1)[i] + value));
  const cost = (first, stop) => {
    const means = sums[stop].map((sum, i) => (sum - sums[first][i]) / (stop - first));
    const variances = [0, 1, 2].map((axis) => means[axis + 3] - means[axis] ** 2 + NOISE);
    return ((stop - first) / 2) * Math.log(variances[0] * variances[1] * variances[2]);
  };
  let best = { gain: CHANGE * rows.length, time: null };
  rows.forEach(([time], i) => {
    if (i < 10 || rows.at(-1)[0] - time < SHORTEST) return;
    const gain = cost(0, rows.length) - cost(0, i) - cost(i, rows.length);
    if (gain > best.gain) best = { gain, time };
  });
  return best.time;
}

// Gives when the motion that is going on at the end of the rows began.
function likelyStart() {
  const end = shown.at(-1)[0];
  const run = session.runs.at(-1);
  let start = Math.max(end - USUAL_SECONDS, end - run.start >= STEADY_LABEL ? run.start : 0);
  for (let change = start; change !== null; change = changeIn(shown.filter(([time]) => time >= start))) start = change;
  return start;
}

const chosen = () => shown.filter(([time]) => time >= shown[0][0] + Number($("since").value));

function showChosen() {
  const canvas = $("chosen");
  const pen = canvas.getContext("2d");
  drawSignal(canvas, shown, shown[0][0], shown.at(-1)[0], APPLE ? -1 : 1);
  const left = (canvas.width * Number($("since").value)) / secondsOf(shown);
  pen.fillStyle = "#2b83d633";
  pen.fillRect(left, 0, canvas.width, canvas.height);
  pen.fillStyle = `${getComputedStyle(document.body).getPropertyValue("--card")}bb`;
  pen.fillRect(0, 0, left, canvas.height);
  write("corrected", `What were the ${secondsOf(chosen()).toFixed(0)} shaded seconds? Slide to change where they begin.`);
}

async function teach(label) {
  if (!$("correction").open || !label) return;
  const samples = chosen();
  $("correction").close();
  try {
    await save("correct", { take: newId(), subject: subject(), label, apple: APPLE, samples });
    say(`${secondsOf(samples).toFixed(0)} s are saved as ${label}, and the model learns them next.`);
  } catch (error) {
    unsaved.lost += secondsOf(samples);
    say(error.message);
  }
}

// The rows are fixed at the tap, since choosing the right activity takes a while.
function offerCorrection() {
  const isTake = model.unit === "take";
  const end = isTake ? session.end : now() - REACHING_SECONDS;
  shown = unbroken(isTake ? session.start : Math.max(end - SHOWN_SECONDS, session.start), end).slice(-MOST_ROWS);
  if (secondsOf(shown) < SHORTEST) return say("That was too brief to learn from. Keep moving for a few seconds, and try again.");
  $("since").max = secondsOf(shown) - SHORTEST;
  $("since").value = isTake ? 0 : Math.ceil(4 * (likelyStart() - shown[0][0])) / 4;
  $("classes").replaceChildren(...model.classes.map((label) => element("button", label, { type: "button", onclick: () => teach(label) })));
  $("other").value = "";
  showChosen();
  $("correction").showModal();
}

export function showCorrection(serverSaves) {
  const hasAnswer = session?.runs.length && (model.unit === "take" ? !isListening() : isListening());
  $("wrong").disabled = !(serverSaves && hasClasses() && hasAnswer);
}

$("wrong").onclick = offerCorrection;
$("since").oninput = showChosen;
$("leave").onclick = () => $("correction").close();
$("teaching").onsubmit = (event) => {
  event.preventDefault();
  teach($("other").value.trim());
};
