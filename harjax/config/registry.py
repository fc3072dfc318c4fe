"""Model names. A model's file is imported only when a config names it."""

from importlib import import_module

from harjax.config.sections import ModelConfig
from harjax.errors import HarjaxError, suggest

MODELS = {
    "drnn": "inoue:DRNNConfig",
    "tree": "classic:TreeConfig",
    "svm": "classic:SVMConfig",
    "forest": "classic:ForestConfig",
    "dcnn": "peppas:DCNNConfig",
    "rcnn": "peppas:RCNNConfig",
    "deepconvlstm": "ordonez:DeepConvLSTMConfig",
    "deepconv": "ordonez:DeepConvConfig",
    "frdcnn": "qi:FRDCNNConfig",
    "lstm": "qi:LSTMConfig",
    "bilstm": "qi:BiLSTMConfig",
    "sccnn": "alemayoh:SCCNNConfig",
    "dccnn": "alemayoh:DCCNNConfig",
    "convlstm": "alemayoh:ConvLSTMConfig",
    "resnet": "resnet:ResNetConfig",
    "custom": "custom:CustomConfig",
}


def model_schema(name: object) -> type[ModelConfig]:
    key = "custom" if ":" in str(name) else str(name)
    if key not in MODELS:
        raise HarjaxError(f"model.name: unknown model '{name}'. {suggest(key, MODELS)}")
    module, schema = MODELS[key].split(":")
    return getattr(import_module(f"harjax.models.{module}"), schema)
