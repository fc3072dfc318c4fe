"""How much of its work a worker keeps."""

import numpy as np
import pytest

from harjax.training import memo

MEGABYTE = 2**20


@pytest.mark.parametrize(
    ("signal_megabytes", "free_megabytes", "made_again"), [(120, 16_000, False), (120, 4000, True), (20, 16_000, True)]
)
def test_the_tables_of_a_long_signal_are_all_kept_if_memory_allows(
    signal_megabytes, free_megabytes, made_again, monkeypatch
):
    monkeypatch.setattr(memo, "available_memory", lambda: free_megabytes * MEGABYTE)
    kept = memo.Memo(memo.bytes_for(signal_megabytes * MEGABYTE))
    table = np.broadcast_to(np.uint8(0), 700 * MEGABYTE)  # has that size, and takes no memory

    for key in [*range(6), *range(6)]:
        kept.get(key, lambda: table)

    assert kept.made == (12 if made_again else 6)
