"""The size of a model as C, against `sweep.max_flash` and `sweep.max_ram`."""

import math
from collections.abc import Sequence

from harjax.config.schema import Config
from harjax.config.sections import Recipe
from harjax.data.channels import names_of, sensors
from harjax.data.dataset import Dataset
from harjax.firmware.assembly import assemble, untrained
from harjax.firmware.size import Size, size_of
from harjax.labelling.amounts import scoring_of
from harjax.labelling.decoder import Decoder
from harjax.search import amounts
from harjax.search.decoding import largest_decoders
from harjax.search.ensemble import Rules
from harjax.units import unit_named
from harjax.units.base import delay_in_samples, joint_layout


class Limits:
    """Sizes are those of `harjax export --format c`."""

    def __init__(self, config: Config, data: Dataset) -> None:
        self._config = config
        self._data = data
        self.most = (config.sweep.max_flash or math.inf, config.sweep.max_ram or math.inf)
        self.active = bool(config.sweep.max_flash or config.sweep.max_ram)

    def size(self, recipes: Sequence[Recipe], decoder: Decoder | None = None) -> Size:
        """Give the size of these members together. Without a decoder, it allows for any that may be chosen."""
        data = self._data
        members = [untrained(recipe, data.channels, data.rate) for recipe in recipes]
        channels = members[0].pipeline.channels
        layout = joint_layout([member.layout for member in members])
        novelty = layout.blank_novelty(sensors(channels), data.rate) if self._config.unknown else None
        delay = delay_in_samples(self._config.max_delay, data.rate)
        decodes = unit_named(self._config.unit).has_moments
        decoders = [decoder] if decoder else largest_decoders(layout, data.rate, delay, decodes)
        if not (decoder or data.target.is_classes):
            decoders = amounts.largest_decoders(layout, Rules(scoring_of(data.target, data.rate), 1, delay, decodes))
        texts = [*names_of(channels), *data.target.names_in_c]
        int8 = bool(recipes[0].train.int8)
        sizes = [size_of(assemble(members, data.target, decoder, novelty, int8), texts) for decoder in decoders]
        return Size(*map(max, zip(*sizes)))

    def load(self, recipes: Sequence[Recipe]) -> float:
        """Give the largest share of a limit that these members take."""
        return max(size / most for size, most in zip(self.size(recipes), self.most))

    def fits(self, recipes: Sequence[Recipe]) -> bool:
        """Say whether these members can be in one model."""
        return not self.active or self.load(recipes) <= 1
