// Written by harjax. It reads rows of channels with no header, and prints the CSV that `harjax stream` does.
//
//   node example.mjs < recording.csv
import { createInterface } from "node:readline";
import { load } from "./index.js";

const model = await load();
const stream = model.stream();
let label = null; // the latest, with the samples that are not yet printed
let arrived = 0;
let skipped = 0;

// Gives up to four decimals, and at least one. As in C, an exact half goes to the even digit.
function decimals(value) {
  const isHalf = (value * 32) % 2 === 1;
  const rounded = isHalf ? (2 * Math.round(value * 5000)) / 10000 : value;
  return rounded.toFixed(4).replace(/0{1,3}$/, "");
}

// Gives six significant digits, as %g does in C.
function digits(value) {
  const [mantissa, exponent] = value.toExponential(5).split("e").map(Number);
  if (exponent >= -4 && exponent < 6) return String(Number(value.toPrecision(6)));
  return `${mantissa}e${exponent < 0 ? "-" : "+"}${String(Math.abs(exponent)).padStart(2, "0")}`;
}

// Gives a name as a cell of a CSV, which no spreadsheet runs as a formula.
function cell(name) {
  const text = /^[=+\-@\t\r]/.test(name) && Number.isNaN(Number(name)) ? `'${name}` : name;
  return /[",\r\n]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
}

// Prints a row for each of the label's samples that has arrived.
function printRows() {
  for (; label?.count && label.sample < arrived; label.sample++, label.count--) {
    const answer = model.target ? [label.value, label.low, label.high].map(digits) : [cell(label.label), decimals(label.confidence)];
    console.log([decimals(label.sample / model.rate), ...answer].join(","));
  }
}

function parse(line) {
  const fields = line.replace(/[\s,;]+$/, "").trim().split(/ *[\t,;] *| +/);
  const sample = fields.map((field) => (field ? Number(field) : NaN));
  return sample.length === model.channels.length && sample.every((value) => Math.abs(value) < 1e30) ? sample : null;
}

console.log(model.target ? "time,value,low,high" : "time,label,confidence");
for await (const line of createInterface({ input: process.stdin, crlfDelay: Infinity })) {
  const sample = parse(line);
  if (sample) {
    label = stream.push(sample)[0] ?? label;
    arrived++;
    printRows();
  } else if (line.trim()) {
    skipped++;
  }
}
for (label of stream.flush()) printRows();
if (skipped) console.error(`Lines that held no sample of ${model.channels.length} numbers: ${skipped}.`);
process.exitCode = skipped && !arrived ? 1 : 0;
