// What every part of the page draws with.
export const COLOURS = ["#2b83d6", "#e07b1a", "#1fa37a", "#c95aa0", "#d6b21e", "#7a66d1", "#d9493b", "#45b5c9", "#8a6b4a", "#8a97a6"];
const MESSAGE_MS = 10000;
const DOUBLE_TAP_MS = 500;
const DOUBLE_TAP_PIXELS = 30;

export const $ = (id) => document.getElementById(id);
export const now = () => performance.now() / 1000;
export const sleep = (ms) => new Promise((done) => setTimeout(done, ms));

let hiding = null;

export function element(tag, text = "", properties = {}) {
  return Object.assign(document.createElement(tag), { textContent: text }, properties);
}

// Changes a text only if it differs, since a screen reader announces each change.
export function write(id, text) {
  if ($(id).textContent !== text) $(id).textContent = text;
}

// Shows a message at the foot of the screen for a while, wherever the page is scrolled to.
export function say(text) {
  Object.assign($("message"), { textContent: text || "", hidden: !text });
  clearTimeout(hiding);
  if (text) hiding = setTimeout(say, MESSAGE_MS);
}

// Draws the acceleration of rows between two times.
export function drawSignal(canvas, rows, from, to, sign) {
  const pen = canvas.getContext("2d");
  const size = rows.reduce((largest, row) => Math.max(largest, ...row.slice(1, 4).map(Math.abs)), 12);
  pen.clearRect(0, 0, canvas.width, canvas.height);
  pen.lineWidth = 3;
  for (const axis of [0, 1, 2]) {
    pen.beginPath();
    pen.strokeStyle = COLOURS[axis];
    for (const row of rows) {
      pen.lineTo((canvas.width * (row[0] - from)) / (to - from), (canvas.height / 2) * (1 - (0.95 * sign * row[1 + axis]) / size));
    }
    pen.stroke();
  }
}

// The second tap of a double tap does nothing, even if the first has opened or closed a dialog under the finger.
export function ignoreSecondTaps() {
  let first = null;
  const onClick = (event) => {
    const isNear = first && Math.hypot(event.clientX - first.clientX, event.clientY - first.clientY) < DOUBLE_TAP_PIXELS;
    if (isNear && event.detail && event.timeStamp - first.timeStamp < DOUBLE_TAP_MS) {
      event.preventDefault();
      event.stopPropagation();
    } else if (event.detail && event.target.closest("button")) {
      first = event;
    }
  };
  addEventListener("click", onClick, { capture: true });
}
