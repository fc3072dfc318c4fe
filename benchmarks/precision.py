"""The score and the time of `harjax train NAME` in float32 and in bfloat16, each from an empty cache.

    python benchmarks/precision.py [NAME ...] [--emulate]

With --emulate, a CPU without avx512_bf16 does the same arithmetic in other instructions, and the times mean nothing.
"""

import argparse
import os
import tempfile

import whole

from harjax import load_run

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("configs", nargs="*", default=["drnn", "dcnn"])
    parser.add_argument("--emulate", action="store_true")
    options = parser.parse_args()
    if options.emulate:
        os.environ["CXX"] = os.environ.get("CXX", "c++") + " -DHARJAX_EMULATE_BFLOAT16"
    for name in options.configs:
        for precision in ("float32", "bfloat16"):
            with tempfile.TemporaryDirectory() as folder:
                os.environ["HARJAX_CACHE"] = f"{folder}/cache"
                keys = [f"train.precision={precision}", "split.retrain=false", "refit=false", "wandb.mode=disabled"]
                seconds = whole.run(["train", name, *keys, f"output={folder}/run"]).seconds
                test = load_run(f"{folder}/run").summary["test"]["accuracy"]
            print(
                f"{name}, {precision}: {100 * test['mean']:.1f} ± {100 * test['std']:.1f} in {seconds:.0f} s",
                flush=True,
            )
