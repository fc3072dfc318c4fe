"""One file a paper, and the name under which a config finds each model."""

from harjax.config.registry import MODELS
from harjax.models import (
    alemayoh,
    baselines,
    custom,
    dense,
    discriminant,
    features,
    inoue,
    multiscale,
    ordonez,
    peppas,
    qi,
    resnet,
    ridge,
)

MODELS.update(
    drnn=inoue.DRNNConfig,
    tree=baselines.TreeConfig,
    svm=baselines.SVMConfig,
    forest=baselines.ForestConfig,
    dcnn=peppas.DCNNConfig,
    rcnn=peppas.RCNNConfig,
    deepconvlstm=ordonez.DeepConvLSTMConfig,
    deepconv=ordonez.DeepConvConfig,
    frdcnn=qi.FRDCNNConfig,
    lstm=qi.LSTMConfig,
    bilstm=qi.BiLSTMConfig,
    sccnn=alemayoh.SCCNNConfig,
    dccnn=alemayoh.DCCNNConfig,
    convlstm=alemayoh.ConvLSTMConfig,
    resnet=resnet.ResNetConfig,
    features=features.FeaturesConfig,
    dense=dense.DenseConfig,
    multiscale=multiscale.MultiscaleConfig,
    parts=ridge.PartsConfig,
    rocket=ridge.RocketConfig,
    discriminant=discriminant.DiscriminantConfig,
    custom=custom.CustomConfig,
)
