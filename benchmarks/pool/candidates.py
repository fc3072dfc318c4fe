"""What the portfolio is picked from, by unit. Each candidate is one of families.yaml, and the keys that it changes."""

from pool.outputs import Candidate

_PLAIN = {"augment.rotation": 0, "augment.scaling": 0, "augment.time_warp": 0}
_COPIES = {"augment.rotation": 20, "augment.scaling": 0.15, "augment.time_warp": 0.15}

_DISCRIMINANT = {"family": "discriminant"}
_PHASES = _DISCRIMINANT | {"model.features": "parts", "model.folded": False}
_HYDRA = _DISCRIMINANT | {"model.features": "competing", "model.folded": False}
_FEATURES = {"family": "features"}
_RESNET = {"family": "resnet", "train.epochs": 4, "input.invariants": True}
_MULTISCALE = {"family": "multiscale"}
_FOR_TAKES = {"model.shrinkage": 0.3}

CANDIDATES: dict[str, list[Candidate]] = {
    "take": [
        {"family": "parts"},
        {"family": "rocket"},
        _FEATURES,
        _FEATURES | _COPIES | {"model.features": "parts"},
        _FEATURES | _COPIES | {"model.features": "competing"},
        *(linear | _FOR_TAKES for linear in (_DISCRIMINANT, _PHASES, _HYDRA)),
        *(linear | _FOR_TAKES | _COPIES for linear in (_DISCRIMINANT, _PHASES, _HYDRA)),
        _HYDRA | _FOR_TAKES | _COPIES | {"augment.rotation": 60},
        _RESNET,
        _RESNET | {"input.invariants": False, "model.resolution": 32, "augment.time_warp": 0.3},
        _RESNET | {"model.resolution": 32, "augment.rotation": 60, "augment.time_warp": 0.3},
    ],
    "window": [
        _DISCRIMINANT,
        _DISCRIMINANT | {"model.folded": False},
        _DISCRIMINANT | {"augment.rotation": 180},
        _PHASES,
        _HYDRA,
        _FEATURES,
        _FEATURES | _PLAIN | {"model.folded": True, "model.dropout": 0.4},
        _FEATURES | {"model.folded": True, "model.dropout": 0.4, "augment.rotation": 60},
        _RESNET,
        _RESNET | {"augment.rotation": 180},
        _RESNET | {"augment.rotation": 60, "model.resolution": 32, "train.epochs": 12},
    ],
    "sample": [
        _DISCRIMINANT,
        _DISCRIMINANT | {"window.seconds": 5.12},
        _PHASES,
        _HYDRA,
        _FEATURES,
        _FEATURES | _PLAIN,
        _FEATURES | _PLAIN | {"model.features": "parts"},
        _FEATURES | _PLAIN | {"window.seconds": 1.28},
        _FEATURES | _PLAIN | {"window.seconds": 5.12},
        {"family": "dense", "train.epochs": 4},
        _MULTISCALE,
        _MULTISCALE | {"augment.rotation": 60, "augment.scaling": 0.3},
        _RESNET,
        _MULTISCALE | {"augment.rotation": 40, "augment.scaling": 0.3, "train.epochs": 12},
    ],
}
