"""The models that a config may name. Importing `harjax.models` fills it."""

from harjax.config.sections import ModelConfig
from harjax.errors import HarjaxError, suggest

MODELS: dict[str, type[ModelConfig]] = {}


def model_schema(name: object) -> type[ModelConfig]:
    key = "custom" if ":" in str(name) else str(name)
    if key not in MODELS:
        raise HarjaxError(f"model.name: unknown model '{name}'. {suggest(key, MODELS)}")
    return MODELS[key]
