// The phone's motion. A row is a time in seconds, then acceleration with gravity, without it, and the rate of turn.
// Rows are kept as the browser gives them. The server and the model turn their signs and units into Android's.
import { isApple } from "../web/index.js";
import { $, drawSignal, now, say, sleep, write } from "./screen.js";

export const APPLE = isApple();
export const MAX_GAP = 0.5; // seconds, after which the sensors count as stopped
const KEPT_SECONDS = 120;
const PLOT_SECONDS = 5;
const PATIENCE_SECONDS = 3;

export const recent = [];
const takers = new Set();
let wakeLock = null;

export const isArriving = () => recent.length > 0 && now() - recent.at(-1)[0] < 1;

export function rateOf(rows) {
  return rows.length > 2 ? (rows.length - 1) / (rows.at(-1)[0] - rows[0][0]) : 0;
}

export function secondsOf(rows) {
  return rows.length ? rows.at(-1)[0] - rows[0][0] : 0;
}

// Gives the recent rows between two times, from their last gap on.
export function unbroken(from, to = Infinity) {
  const rows = recent.filter(([time]) => time >= from && time <= to);
  return rows.slice(Math.max(rows.findLastIndex((row, i) => i > 0 && row[0] - rows[i - 1][0] > MAX_GAP), 0));
}

function onMotion(event) {
  const { accelerationIncludingGravity: total, acceleration: linear, rotationRate: turn } = event;
  const given = [total?.x, total?.y, total?.z, linear?.x, linear?.y, linear?.z, turn?.alpha, turn?.beta, turn?.gamma];
  const values = given.map((value) => (Number.isFinite(value) ? Number(value.toFixed(5)) : null));
  if (values[0] === null) return;
  const row = [Number((event.timeStamp / 1000).toFixed(4)), ...values];
  recent.push(row);
  while (row[0] - recent[0][0] > KEPT_SECONDS) recent.shift();
  for (const taker of takers) taker(row, event);
}

async function stayAwake(wanted) {
  if (!wanted) return (await wakeLock)?.release();
  const earlier = wakeLock;
  if (!document.hidden) wakeLock = navigator.wakeLock?.request("screen").catch(() => null);
  if (earlier !== wakeLock) (await earlier)?.release();
}

async function awaitMotion() {
  if (!isSecureContext) throw new Error("A browser gives motion only to a secure page. Open an address that begins with https.");
  if (!window.DeviceMotionEvent) throw new Error("This browser gives no motion. Open the page on a phone.");
  if (DeviceMotionEvent.requestPermission && (await DeviceMotionEvent.requestPermission().catch(() => "")) !== "granted") {
    throw new Error("Permission to use the motion sensors was refused. Allow it in the site's settings, or close the browser and open the page again.");
  }
  addEventListener("devicemotion", onMotion);
  for (const began = now(); !isArriving(); await sleep(50)) {
    if (now() - began > PATIENCE_SECONDS) throw new Error("No motion arrives. Open the page on a phone, and let it use the motion sensors.");
  }
}

// Gives each new row to a function, until the function that this returns is called.
// iOS gives the wake lock and asks for permission only inside a tap, so nothing may be awaited before this.
export async function follow(taker) {
  say("");
  stayAwake(true);
  const stop = () => {
    takers.delete(taker);
    if (!takers.size) stayAwake(false);
  };
  try {
    await awaitMotion();
  } catch (error) {
    stop();
    throw error;
  }
  takers.add(taker);
  return stop;
}

export function showSensors() {
  const from = now() - PLOT_SECONDS;
  const rows = recent.slice(recent.findLastIndex(([time]) => time < from) + 1);
  write("rate", isArriving() ? `${rateOf(rows).toFixed(0)} Hz` : "sensors off");
  drawSignal($("signal"), rows, from, from + PLOT_SECONDS, APPLE ? -1 : 1);
}

document.addEventListener("visibilitychange", () => takers.size && stayAwake(true));
