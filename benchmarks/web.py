"""The size of a run's web export, and the time that Node takes for a second of signal.

    python benchmarks/web.py RUN

The samples come at 60 Hz with their times, as a phone gives them, so the time includes resampling.
"""

import json
import subprocess
import sys
import tempfile

import harjax

TIMING = """
import { load } from "./index.js";
const model = await load();
const stream = model.stream();
const times = [];
for (let second = 0; second < 300; second++) {
  const began = performance.now();
  for (let i = 0; i < 60; i++) {
    stream.push(model.channels.map((_, c) => Math.sin(c + i / 9) + Math.random()), second + i / 60);
  }
  times.push(performance.now() - began);
}
console.log(times.slice(100).reduce((a, b) => a + b) / 200);
"""

if __name__ == "__main__":
    model = harjax.load_model(sys.argv[1])
    print("| Weights | With gzip | A second of signal | Labels that agree with Python |")
    print("|---" * 4 + "|")
    for int8 in (False, True):
        with tempfile.TemporaryDirectory() as scratch:
            folder = model.export("web", scratch, int8=int8)
            about = json.loads((folder / "model.wasm.json").read_text())
            ms = float(subprocess.check_output(["node", "--input-type=module", "-e", TIMING], cwd=folder))
        weights = "8 bits" if int8 else "float"
        print(f"| {weights} | {about['gzip'] / 1000:.0f} kB | {ms:.1f} ms | {about['labels_agreeing']:.2%} |")
