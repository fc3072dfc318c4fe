// Talking to the server, and saying truly what it has not yet got.
import { $, sleep, write } from "./screen.js";

export const BASE = location.pathname.replace(/\/+$/, "");
const TIMEOUT_MS = 8000;
const RETRY_MS = 700;

export const newId = () => [...crypto.getRandomValues(new Uint8Array(8))].map((byte) => byte.toString(16).padStart(2, "0")).join("");
const phone = newId();

// What has not reached the server's disk.
export const unsaved = {
  seconds: null, // of the take that is under way
  changes: 0, // corrections, discards and restorations on their way
  lost: 0, // seconds that will never be saved
};
let trouble = "Connecting…"; // why the server cannot be reached, or nothing if it can
let refusal = ""; // why it takes no samples at present

async function attempt(route, body) {
  try {
    const post = body && { method: "POST", body: JSON.stringify({ phone, ...body }) };
    const response = await fetch(`${BASE}/${route}`, { signal: AbortSignal.timeout(TIMEOUT_MS), ...post });
    return { response, answer: await response.json() };
  } catch {
    return { response: null, answer: {} };
  }
}

// Tries until the server answers, unless it is told not to wait. A request that arrives twice does no harm.
export async function ask(route, body, waits = true) {
  for (;;) {
    const { response, answer } = await attempt(route, body);
    const isAnswered = response && (response.ok || answer.error);
    if (!isAnswered) trouble = "The connection is lost.";
    else trouble = response.status === 403 ? "This address was revoked. Scan the server's new code." : "";
    if (body && isAnswered) refusal = answer.passing ? answer.error : "";
    if (response?.ok) return answer;
    if ((isAnswered && !answer.passing) || !waits) throw new Error(answer.error ?? "The server does not answer. Try again soon.");
    await sleep(RETRY_MS);
  }
}

// Sends a change of the takes, which counts as unsaved until the server has it.
export async function save(route, body) {
  unsaved.changes++;
  try {
    return await ask(route, body);
  } finally {
    unsaved.changes--;
  }
}

export const isHolding = () => unsaved.seconds !== null || unsaved.changes > 0;

export function showLink(serverSaves) {
  const { seconds, changes, lost } = unsaved;
  const problem = trouble || refusal;
  const sentences = [problem || "Connected."];
  if (seconds !== null) sentences.push(seconds < 1 ? "Less than 1 s is not yet saved." : `${seconds.toFixed(0)} s are not yet saved.`);
  else if (changes) sentences.push(changes > 1 ? `${changes} changes are not yet saved.` : "A change is not yet saved.");
  if (isHolding() && problem) sentences.push("Keep this page open.");
  if (lost) sentences.push(`${Math.ceil(lost)} s could not be saved.`);
  else if (serverSaves && !isHolding()) sentences.push("Everything is saved.");
  write("link", sentences.join(" "));
  $("link").className = problem || lost ? "lost" : "";
}
