"""What the portfolio is picked from, by unit. Each candidate is one of families.yaml, and the keys that it changes."""

from pool.outputs import Candidate

_PLAIN = {"augment.rotation": 0, "augment.scaling": 0, "augment.time_warp": 0}
_COPIES = {"augment.rotation": 20, "augment.scaling": 0.15, "augment.time_warp": 0.15}
_MIXUP = {"augment.mixup": 0.5}
_SLOW = {"window.seconds": 5.12}
_SHRUNK = {"model.shrinkage": 0.3}  # for few examples, or many features

_DISCRIMINANT = {"family": "discriminant"}
_OUTLINE = _DISCRIMINANT | {"model.features": "outline"} | _SHRUNK
_PHASES = _DISCRIMINANT | {"model.features": "parts", "model.folded": False}
_HYDRA = _DISCRIMINANT | {"model.features": "competing", "model.folded": False} | _SHRUNK
_FEATURES = {"family": "features"}
_OUTLINE_MLP = _FEATURES | {"model.features": "outline", "model.dropout": 0.4}
_RESNET = {"family": "resnet", "train.epochs": 4, "input.invariants": True, "model.resolution": 32}
_MULTISCALE = {"family": "multiscale", "model.steps_a_second": 5, "augment.rotation": 40, "augment.scaling": 0.3}

CANDIDATES: dict[str, list[Candidate]] = {
    "take": [
        {"family": "rocket"},
        _FEATURES,
        _FEATURES | _COPIES | {"model.features": "parts"},
        _FEATURES | _COPIES | {"model.features": "competing"},
        _OUTLINE_MLP | _COPIES,
        *(linear | _SHRUNK for linear in (_DISCRIMINANT, _OUTLINE, _PHASES)),
        *(linear | _SHRUNK | _COPIES for linear in (_DISCRIMINANT, _OUTLINE, _PHASES)),
        *(linear | _COPIES | {"augment.rotation": 60} for linear in (_OUTLINE, _HYDRA)),
        _OUTLINE | _COPIES | {"augment.mirror": "x"},
        _RESNET | {"augment.rotation": 60, "augment.time_warp": 0.3},
        _RESNET | {"augment.rotation": 60, "augment.time_warp": 0.3} | _MIXUP,
    ],
    "window": [
        _DISCRIMINANT,
        _DISCRIMINANT | {"augment.rotation": 180},
        _OUTLINE,
        _OUTLINE | {"augment.mirror": "x"},
        _PHASES,
        _HYDRA,
        _FEATURES,
        _OUTLINE_MLP,
        _RESNET,
        _RESNET | _MIXUP,
        _RESNET | _MIXUP | {"augment.rotation": 180},
    ],
    # A long recording has an output twice a second. Hydra and resnet would take several times as long to label it.
    "sample": [
        _DISCRIMINANT | _SLOW,
        _OUTLINE,
        _OUTLINE | _SLOW,
        _PHASES,
        _FEATURES | _PLAIN | {"model.features": "parts"},
        _OUTLINE_MLP | _PLAIN,
        _OUTLINE_MLP | _PLAIN | _SLOW,
        _MULTISCALE,
        _MULTISCALE | _MIXUP | {"augment.rotation": 60},
    ],
}
