// Recording takes, and the list in which they are discarded and restored.
import { ask, newId, save, unsaved } from "./connection.js";
import { $, element, now, say, sleep, write } from "./screen.js";
import { APPLE, MAX_GAP, follow, isArriving, secondsOf } from "./sensors.js";

const BATCH = 3000;
const MOST_UNSENT = 100000;
const SEND_MS = 200;
const SUGGESTED = ["walk", "run", "sit", "stand"];

let take = null; // the one under way
const rows = new Map(); // of the list, by the ids of their takes
const offered = new Set();

export const subject = () => $("subject").value.trim() || "me";

function add(row) {
  const time = Number((row[0] - take.start).toFixed(4));
  if (time < 0) return;
  const step = time - take.latest <= MAX_GAP ? time - take.latest : 0;
  take.latest = time;
  take.seconds += step;
  if (take.unsent.length < MOST_UNSENT) take.unsent.push([time, ...row.slice(1)]);
  else unsaved.lost += step;
}

async function sendUntilEnded(names) {
  while (take.stop === null || take.unsent.length) {
    const samples = take.unsent.slice(0, BATCH);
    if (samples.length) await ask("record", { ...names, apple: APPLE, samples });
    take.unsent.splice(0, samples.length);
    if (take.unsent.length < BATCH) await sleep(SEND_MS);
  }
}

export async function record() {
  if (take) return;
  const names = { take: newId(), subject: subject(), label: $("label").value.trim() };
  const [before, after] = ["before", "after"].map((id) => Number($(id).value));
  if (!names.label) return say("Name the activity first.");
  take = { label: names.label, start: Infinity, stop: null, latest: -Infinity, seconds: 0, unsent: [] };
  try {
    take.unfollow = await follow(add);
    take.start = now() + before;
    await sendUntilEnded(names);
    const { kept } = await save("end", { take: names.take, until: take.stop - take.start - after });
    if (!kept) say("That take was too short to keep.");
  } catch (error) {
    if (take.stop === null) take.unfollow?.();
    unsaved.lost += secondsOf(take.unsent);
    say(error.message);
  }
  take = null;
}

export function endTake() {
  if (!take?.unfollow || take.stop !== null) return;
  take.stop = now();
  take.unfollow();
}

function doing() {
  if (!take) return "Name an activity, and tap Record.";
  if (take.stop !== null) return "Saving…";
  if (now() < take.start) return "Pocket the phone, and leave its screen on.";
  return isArriving() ? `Recording ${take.label}` : "No motion arrives. Keep the screen on.";
}

export function showTake() {
  unsaved.seconds = take && secondsOf(take.unsent);
  $("record").disabled = Boolean(take);
  $("stop").disabled = !take?.unfollow || take.stop !== null;
  write("doing", doing());
  if (!take?.unfollow) return write("clock", "");
  const countdown = Math.ceil(take.start - (take.stop ?? now()));
  if (countdown <= 0 && !take.hasBegun) take.hasBegun = navigator.vibrate?.(200) || true;
  write("clock", countdown > 0 ? String(countdown) : `${Math.floor(take.seconds)} s`);
}

// Discard and Undo each have their own place, so that neither turns into the other.
function rowFor(id, refresh) {
  const row = element("li");
  const change = async (route) => {
    row.isChanging = true;
    for (const button of row.querySelectorAll("button")) button.disabled = true;
    try {
      const { kept } = await save(route, { take: id });
      if (route === "restore" && !kept) say("That take is no longer on the server.");
    } catch (error) {
      say(error.message);
    }
    row.isChanging = false;
    refresh();
  };
  row.append(element("span"), element("button", "Undo", { onclick: () => change("restore") }));
  row.append(element("button", "Discard", { onclick: () => change("end") }));
  return row;
}

function offer(label) {
  if (offered.has(label.toLowerCase())) return;
  offered.add(label.toLowerCase());
  $("choices").append(element("button", label, { type: "button", onclick: () => ($("label").value = label) }));
}

export function forgetTakes() {
  rows.clear();
  $("takes").replaceChildren();
}

// Rows keep their places, even if their takes have gone, and new ones follow.
export function listTakes(takes, refresh) {
  const totals = new Map();
  for (const label of SUGGESTED) offer(label);
  for (const { id, label, seconds, discarded } of take ? [] : takes) {
    if (!rows.has(id)) $("takes").append(rows.set(id, rowFor(id, refresh)).get(id));
    const row = rows.get(id);
    const [text, undo, discard] = row.children;
    text.textContent = `${seconds.toFixed(0)} s of ${label}`;
    row.className = discarded ? "discarded" : "";
    undo.disabled = row.isChanging || !discarded;
    discard.disabled = row.isChanging || discarded;
    if (!discarded) totals.set(label, (totals.get(label) ?? 0) + seconds);
    offer(label);
  }
  if (take) return;
  for (const [id, row] of rows) {
    if (takes.some((listed) => listed.id === id)) continue;
    row.className = "discarded";
    for (const button of row.querySelectorAll("button")) button.disabled = true;
  }
  $("totals").replaceChildren();
  for (const [label, seconds] of totals) {
    $("totals").appendChild(element("li")).append(element("span", label), element("span", `${seconds.toFixed(0)} s`));
  }
}
