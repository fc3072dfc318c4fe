"""The same models in PyTorch at its best: nn.LSTM, fused optimisers, and images as [batch, depth, row, time].

With time on the last axis, (1, k) kernels and channels-last memory, its convolutions are fastest.
"""

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from harjax.config.schema import Config


def _image(x: Tensor) -> Tensor:
    """From [batch, time, row, depth]."""
    return x.transpose(1, 2).contiguous().permute(0, 3, 1, 2)


class DRNN(nn.Module):
    def __init__(self, config: Config, channels: int, classes: int) -> None:
        super().__init__()
        m = config.model
        self.stride = m.stride
        self.lstm = nn.LSTM(channels * m.stride, m.units, m.layers, dropout=m.dropout if m.layers > 1 else 0)
        self.head = nn.Sequential(nn.Dropout(m.dropout), nn.Linear(m.units, classes))

    def forward(self, x: Tensor, state: tuple[Tensor, ...] | None) -> tuple[Tensor, tuple[Tensor, ...]]:
        """With a stride, the state also holds the samples since the last step."""
        if self.stride == 1:
            x, state = self.lstm(x, state)
            return self.head(x), state
        length, joined = len(x), torch.cat([state[2] if state else torch.zeros_like(x[: self.stride - 1]), x])
        x = joined[:length].unflatten(0, (-1, self.stride)).transpose(1, 2).flatten(2)
        x, after = self.lstm(x, state and state[:2])
        return self.head(x).repeat_interleave(self.stride, 0), (*after, joined[length:])


class DCNN(nn.Module):
    def __init__(self, config: Config, channels: int, classes: int) -> None:
        super().__init__()
        m, layers = config.model, []
        self.bins = torch.arange(10)
        for filters in m.filters:
            layers += [
                nn.ZeroPad2d(((m.kernel - 1) // 2, m.kernel // 2, 0, 0)),
                nn.Conv2d(channels, filters, (1, m.kernel)),
            ]
            layers += [nn.MaxPool2d((1, m.pool), ceil_mode=True), nn.ReLU(inplace=True)]
            channels = filters
        self.body = nn.Sequential(*layers)
        self.head = nn.Sequential(nn.LazyLinear(m.dense), nn.ReLU(), nn.Dropout(m.dropout), nn.Linear(m.dense, classes))

    def forward(self, x: Tensor) -> Tensor:
        mean, low = x.mean(1), x.amin(1, keepdim=True)
        centred = x - mean[:, None]
        bins = ((x - low) * 10 / (x.amax(1, keepdim=True) - low + 1e-9)).long().clamp(max=9)
        shares = torch.zeros(len(x), 10, x.shape[2]).scatter_add(1, bins, torch.ones_like(x)) / x.shape[1]
        features = [
            mean,
            centred.square().mean(1).sqrt(),
            centred.abs().mean(1),
            x.norm(dim=2).mean(1, True),
            shares.flatten(1),
        ]
        image = self.body(centred[:, None].permute(0, 3, 1, 2))
        return self.head(torch.cat([image.permute(0, 2, 3, 1).flatten(1), *features], 1))


class DeepConv(nn.Module):
    """With LSTMs it has no peepholes, which nn.LSTM lacks; harjax's side keeps them."""

    def __init__(self, config: Config, channels: int, classes: int) -> None:
        super().__init__()
        m = config.model
        convolutions = [nn.Conv2d(m.filters if i else 1, m.filters, (1, m.kernel)) for i in range(m.convolutions)]
        self.body = nn.Sequential(*(layer for conv in convolutions for layer in (conv, nn.ReLU(inplace=True))))
        self.drop, self.head = nn.Dropout(m.dropout), nn.Linear(m.units, classes)
        self.lstm = self.dense = None
        if m.name == "deepconvlstm":
            self.lstm = nn.LSTM(m.filters * channels, m.units, m.layers, dropout=m.dropout)
        else:
            self.dense = nn.Sequential(
                nn.LazyLinear(m.units), nn.ReLU(), self.drop, nn.Linear(m.units, m.units), nn.ReLU()
            )

    def forward(self, x: Tensor) -> Tensor:
        x = self.drop(self.body(_image(x[..., None])).permute(0, 2, 3, 1))
        x = self.lstm(x.permute(2, 0, 1, 3).flatten(2))[0][-1] if self.lstm else self.dense(x.flatten(1))
        return self.head(self.drop(x))


class WindowLSTM(nn.Module):
    def __init__(self, config: Config, channels: int, classes: int) -> None:
        super().__init__()
        self.lstm = nn.LSTM(channels, config.model.units, bidirectional=config.model.name == "bilstm")
        self.head = nn.LazyLinear(classes)

    def forward(self, x: Tensor) -> Tensor:
        return self.head(self.lstm(x.transpose(0, 1))[1][0].transpose(0, 1).flatten(1))


class ImageNet(nn.Module):
    """FR-DCNN and the virtual-image CNNs. The derived channels of FR-DCNN are made beforehand, outside the timing."""

    def __init__(self, config: Config, channels: int, classes: int) -> None:
        super().__init__()
        m, self.structure = config.model, config.input.structure

        def block(filters: int, kernel: int, padding: int = 0) -> list[nn.Module]:
            return [
                nn.LazyConv2d(filters, kernel, padding=padding, bias=False),
                nn.BatchNorm2d(filters),
                nn.ReLU(inplace=True),
            ]

        if m.name == "frdcnn":
            body = [layer for i in range(1, m.modules + 1) for layer in block(i * m.filters, m.kernel)]
            body, head = [*body, nn.MaxPool2d((1, m.pool))], [nn.Dropout(m.dropout)]
        else:
            body = [*block(m.filters, 2), nn.AvgPool2d((2, 4)), *block(2 * m.filters, 3, 1), nn.AvgPool2d((1, 2))]
            head = [nn.LazyLinear(m.dense), nn.ReLU()]
        self.body, self.head = nn.Sequential(*body), nn.Sequential(*head, nn.LazyLinear(classes))
        rows = torch.arange(7)[:, None] % 3 + torch.arange(0, channels, 3)
        self.rows = {"double": rows, "single": rows.T.reshape(-1, 1)}.get(self.structure)

    def forward(self, x: Tensor) -> Tensor:
        image = x[..., None] if self.rows is None else x[:, :, self.rows]
        return self.head(self.body(_image(image)).permute(0, 2, 3, 1).flatten(1))


class ConvLSTM(nn.Module):
    def __init__(self, config: Config, channels: int, classes: int) -> None:
        super().__init__()
        m = self.config = config.model
        self.gates = nn.Conv2d(channels + m.filters, 4 * m.filters, (1, m.kernel), padding=(0, m.kernel // 2))
        self.head = nn.Sequential(nn.Dropout(m.dropout), nn.LazyLinear(m.dense), nn.ReLU(), nn.Linear(m.dense, classes))

    def forward(self, x: Tensor) -> Tensor:
        pieces = x.reshape(len(x), self.config.steps, 1, -1, x.shape[2])
        h = c = torch.zeros(len(x), 1, pieces.shape[3], self.config.filters)
        for piece in pieces.unbind(1):
            i, f, g, o = self.gates(torch.cat([piece, h], 3).permute(0, 3, 1, 2)).permute(0, 2, 3, 1).chunk(4, 3)
            c = torch.sigmoid(f + 1) * c + torch.sigmoid(i) * torch.tanh(g)
            h = torch.sigmoid(o) * torch.tanh(c)
        return self.head(h.flatten(1))


class ResNet(nn.Module):
    def __init__(self, config: Config, channels: int, classes: int) -> None:
        super().__init__()
        m = config.model

        def convolve(inputs: int = m.filters) -> list[nn.Module]:
            return [
                nn.Conv2d(inputs, m.filters, (1, m.kernel), padding=(0, m.kernel // 2), bias=False),
                nn.BatchNorm2d(m.filters),
            ]

        self.detail, self.stem = m.detail, nn.Sequential(*convolve(2 * channels))
        self.blocks = nn.ModuleList(
            nn.Sequential(*convolve(), nn.ReLU(inplace=True), *convolve()) for _ in range(m.blocks)
        )
        self.head = nn.Sequential(nn.Dropout(m.dropout), nn.Linear(m.filters, classes))

    def forward(self, x: Tensor) -> Tensor:
        motion = x - x.mean(1, keepdim=True)
        x = torch.cat([x, motion.sign() * torch.log1p(self.detail * motion.abs()) / 2], 2)
        x = self.stem(x[:, None].permute(0, 3, 1, 2))
        for block in self.blocks:
            x = F.relu(F.max_pool2d(x, (1, 2), ceil_mode=True))
            x = x + block(x)
        return self.head(F.relu(x).mean((2, 3)))


class Dense(nn.Module):
    """It steps on `hop` samples at a time, and gives [batch * step, class]."""

    hop = 5  # at the 50 Hz of the default data
    history = 0  # the earlier steps that a step's inputs depend on

    def __init__(self, config: Config, channels: int, classes: int) -> None:
        super().__init__()
        m = self.config = config.model

        def convolve(inputs: int, dilation: int) -> nn.Module:
            conv = nn.Conv2d(inputs, m.filters, (1, 3), dilation=(1, dilation), bias=False)
            return nn.Sequential(conv, nn.BatchNorm2d(m.filters), nn.ReLU(inplace=True))

        self.length = self.hop * (m.crop + self.history + 2 + 2 * sum(m.dilations))
        self.stem = convolve(self.width(channels), 1)
        self.blocks = nn.ModuleList(convolve(m.filters, dilation) for dilation in m.dilations)
        self.head = nn.Linear(m.filters, classes)

    def width(self, channels: int) -> int:
        return (self.hop + 1) * channels

    def inputs(self, x: Tensor) -> Tensor:
        x = x.unflatten(1, (-1, self.hop))
        motion = torch.log1p(self.config.detail * x.diff(dim=2).abs().mean(2))
        return torch.cat([x.flatten(2), motion], 2)

    def forward(self, x: Tensor) -> Tensor:
        x = self.stem(self.inputs(x)[:, None].permute(0, 3, 1, 2))
        for block, dilation in zip(self.blocks, self.config.dilations):
            x = x[..., dilation:-dilation] + F.dropout2d(block(x), self.config.dropout)
        return self.head(x.permute(0, 2, 3, 1)).flatten(0, 2)


class Multiscale(Dense):
    """The same network on statistics of each step, for an accelerometer and a gyroscope."""

    history = 30
    scales = (4, 16)

    def width(self, channels: int) -> int:
        return 11 * (channels + 3)

    def inputs(self, x: Tensor) -> Tensor:
        acc, gyro = x[..., :3], x[..., 3:]
        length = acc.norm(dim=2, keepdim=True)
        vertical = (acc * gyro).sum(2, keepdim=True) / (length + 1e-6)
        x = torch.cat([x, length, gyro.norm(dim=2, keepdim=True), vertical], 2).unflatten(1, (-1, self.hop))
        steps = x.shape[1] - self.history
        level = x.mean(2)
        motion = x.flatten(1, 2).diff(dim=1)[:, self.hop - 1 :].abs().unflatten(1, (-1, self.hop)).mean(2)

        def trailing_mean(values: Tensor, count: int) -> Tensor:
            return F.avg_pool2d(values[:, None], (count, 1), 1)[:, 0]

        def compressed(sizes: Tensor) -> Tensor:
            return torch.log1p(self.config.detail * sizes[:, -steps:])

        found = [level[:, -steps:], level[:, -steps:].abs(), compressed(motion)]
        for scale in self.scales:
            swing = level[:, scale - 1 :] - trailing_mean(level, scale)
            found += [swing[:, -steps:].sign() * compressed(swing.abs()) / 2, compressed(trailing_mean(motion, scale))]
            found += [compressed(trailing_mean(swing.abs(), span)) for span in self.scales]
        return torch.cat(found, 2)


class ThreeConvolutions(nn.Module):
    """The plain model of own_models.py."""

    def __init__(self, config: Config, channels: int, classes: int) -> None:
        super().__init__()
        convolutions = [nn.Conv2d(inputs, 32, (1, 5), padding=(0, 2)) for inputs in (channels, 32, 32)]
        self.body = nn.Sequential(*(layer for conv in convolutions for layer in (conv, nn.ReLU(inplace=True))))
        self.head = nn.Linear(32, classes)

    def forward(self, x: Tensor) -> Tensor:
        return self.head(self.body(x[:, None].permute(0, 3, 1, 2)).mean((2, 3)))


MODELS = {
    **dict.fromkeys(["dcnn", "rcnn"], DCNN),
    **dict.fromkeys(["deepconvlstm", "deepconv"], DeepConv),
    **dict.fromkeys(["lstm", "bilstm"], WindowLSTM),
    **dict.fromkeys(["frdcnn", "sccnn", "dccnn"], ImageNet),
    "drnn": DRNN,
    "convlstm": ConvLSTM,
    "resnet": ResNet,
    "dense": Dense,
    "multiscale": Multiscale,
}


def build(config: Config, channels: int, classes: int) -> nn.Module:
    torch.set_flush_denormal(True)  # as XLA does
    model = MODELS.get(config.model.name, ThreeConvolutions)(config, channels, classes)
    if not (config.model.carries_state or config.model.shares_work or config.model.sees_features):
        model(torch.randn(2, config.window.length, channels))  # gives the lazy layers their sizes
    return model.to(memory_format=torch.channels_last)


def optimizer(config: Config, model: nn.Module) -> torch.optim.Optimizer:
    train, weights = config.train, list(model.parameters())
    if train.optimizer == "sgd":
        return torch.optim.SGD(weights, train.learning_rate, train.momentum, fused=True)
    if train.optimizer == "rmsprop":  # it has no fused form
        return torch.optim.RMSprop(weights, train.learning_rate, alpha=0.9, foreach=True)
    kind = torch.optim.AdamW if train.optimizer == "adamw" else torch.optim.Adam
    groups = [{"params": weights}]
    if train.weight_decay:  # on matrices alone, as in harjax
        matrices, vectors = [w for w in weights if w.ndim > 1], [w for w in weights if w.ndim == 1]
        groups = [{"params": matrices}, {"params": vectors, "weight_decay": 0}]
    return kind(groups, train.learning_rate, weight_decay=train.weight_decay, fused=True)
