"""The models and optimisers that a config may name. Importing `harjax.models` and `harjax.training` fills it."""

from harjax.config.sections import ModelConfig
from harjax.errors import HarjaxError, suggest

MODELS: dict[str, type[ModelConfig]] = {}
OPTIMIZERS: set[str] = set()


def model_schema(name: object) -> type[ModelConfig]:
    """Give the class that holds a model's keys."""
    key = "custom" if ":" in str(name) else str(name)
    if key not in MODELS:
        raise HarjaxError(f"model.name: unknown model '{name}'. {suggest(key, MODELS)}")
    return MODELS[key]
