"""The default sweep from a cold start: with pruning, without, and the unpruned trials in PyTorch with Optuna.

PyTorch gets one single-threaded process a core, the same folds and batches, and the same evaluation. It is spared
the augmentation, the retraining, the refit, the reference forest and the report, which harjax's time includes.
"""

import copy
import multiprocessing
import os
import tempfile
import time
from typing import Any

import numpy as np
import optuna
import whole

from harjax import load_config, load_run
from harjax.config.schema import recipe_of


def torch_fold(task: tuple[dict[str, Any], int]) -> tuple[float, float]:
    """A fold's best validation score, and its test accuracy at that epoch."""
    import torch
    import torch_models

    from harjax.data.loading import load_data
    from harjax.metrics import confusion, scores
    from harjax.sweep.experiment import folds_of
    from harjax.training.inputs import Inputs
    from harjax.training.schedules import learning_rates

    torch.set_num_threads(1)
    config = load_config("drnn", task[0])
    data = load_data(config.data)
    fold = folds_of(config, data)[task[1]]
    inputs, rng = Inputs(recipe_of(config), data, [fold]), np.random.default_rng(task[1])
    signal = torch.tensor((data.signal - inputs.train[0].fitted["offset"]) * inputs.train[0].fitted["gain"])
    model = torch_models.build(config, signal.shape[1], len(data.classes))
    optimizer = torch_models.optimizer(config, model)

    def logits_of(plan: Any) -> Any:
        state = None
        for index, keep in zip(torch.tensor(plan.at).long(), torch.tensor(plan.keep)):
            logits, state = model(signal[index.T], state and tuple(s.detach() * keep[:, None] for s in state))
            yield logits

    @torch.inference_mode()
    def score(spans: np.ndarray) -> dict[str, float]:
        plan = inputs.scored(spans)
        found = torch.stack([logits.argmax(2).T for logits in logits_of(plan)]).numpy()
        return scores(confusion(plan.target[plan.target >= 0], found[plan.target >= 0], len(data.classes)))

    best = (-1.0, {})
    for epoch in range(config.train.epochs):
        model.train()
        plan = inputs.epoch(0, rng)
        rates = learning_rates(config.train, epoch, len(plan.at))
        for logits, target, rate in zip(logits_of(plan), torch.tensor(plan.target).long(), rates):
            optimizer.param_groups[0]["lr"] = float(rate)
            optimizer.zero_grad()
            torch.nn.functional.cross_entropy(logits.flatten(0, 1), target.T.flatten(), ignore_index=-1).backward()
            torch.nn.utils.clip_grad_norm_(model.parameters(), config.train.clip_norm, foreach=True)
            optimizer.step()
        model.eval()
        if (value := score(fold.validation)["macro_f1"]) > best[0]:
            best = (value, copy.deepcopy(model.state_dict()))
    model.load_state_dict(best[1])
    return best[0], score(fold.tests["test"])["accuracy"]


def torch_sweep(points: list[dict[str, Any]], folder: str) -> tuple[float, float]:
    began = time.perf_counter()
    optuna.logging.set_verbosity(optuna.logging.WARNING)
    study = optuna.create_study(storage=f"sqlite:///{folder}/torch.db", direction="maximize")
    with multiprocessing.get_context("spawn").Pool(len(os.sched_getaffinity(0))) as pool:
        results = pool.imap(torch_fold, [(point, fold) for point in points for fold in range(5)])
        for _ in points:
            study.tell(study.ask(), float(np.mean([next(results)[0] for _ in range(5)])))
    return time.perf_counter() - began, study.best_value


if __name__ == "__main__":
    for variable in ("OPENBLAS_CORETYPE", "OPENBLAS_L2_SIZE"):
        os.environ.pop(variable, None)
    with tempfile.TemporaryDirectory() as folder:
        for name, overrides in (("default", []), ("unpruned", ["sweep.pruner=none"])):
            os.environ["HARJAX_CACHE"] = f"{folder}/{name}-cache"
            measured = whole.run(["sweep", "drnn", f"output={folder}/{name}", *overrides])
            run = load_run(f"{folder}/{name}")
            summary, test = run.summary, run.summary["test"]["accuracy"]
            print(f"harjax, {name}: {whole.describe(measured)}; {summary['trials']}, {summary['work']}")
            print(
                f"  validation {summary['best']['value']:.4f}, test accuracy {test['mean']:.4f} "
                f"± {test['std']:.4f}, forest {summary['forest']['accuracy']['mean']:.4f}",
                flush=True,
            )
        points = run.trials[list(summary["best"]["params"])].to_dict("records")
        seconds, value = torch_sweep(points, folder)
        print(
            f"PyTorch + Optuna: {seconds:.0f} s, validation {value:.4f}. "
            f"harjax is {seconds / measured.seconds:.2f}× as fast."
        )
