"""Long sweeps: memory over 100 trials of differing shapes, and resuming with 1,000 stored trials."""

import tempfile

import numpy as np
import whole

SMALL = [
    "data.subjects=[1,2,3]",
    "split={kind: fixed, test: [3]}",
    "refit=false",
    "wandb.mode=disabled",
    "sweep.pruner=none",
]

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        shapes = ["sweep={sampler: grid, trials: 100, space: {model.units: {low: 2, high: 101}}}", "train.epochs=1"]
        measured = whole.run(["sweep", "drnn", "model.layers=1", *SMALL, *shapes, f"output={folder}/shapes"])
        peaks = ", ".join(f"{part.max():.0f}" for part in np.array_split(measured.megabytes, 5))
        print(f"100 shapes in {measured.seconds:.0f} s. Peak MB in each fifth of the time: {peaks}", flush=True)

        many = [
            "sweep",
            "drnn",
            "model={name: tree, features: simple}",
            *SMALL,
            "window.step=512",
            f"output={folder}/many",
        ]
        many += ["sweep={sampler: random, space: {model.max_depth: {low: 1, high: 40}}}"]
        for what, trials in (("making 1,000 trials", 1000), ("opening them, finished", 1000), ("adding one", 1001)):
            measured = whole.run([*many, f"sweep.trials={trials}"])
            print(
                f"{what}: {measured.seconds:.1f} s; first trial done after {measured.first_progress:.1f} s", flush=True
            )
