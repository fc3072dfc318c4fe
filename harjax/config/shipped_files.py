"""The configs that come with harjax: in the wheel, or in a clone's `configs/`."""

from pathlib import Path


def shipped_configs() -> dict[str, Path]:
    """Give the path of each shipped config, by its name."""
    here = Path(__file__).parent
    folder = here / "shipped" if (here / "shipped").is_dir() else here.parents[1] / "configs"
    return {path.stem: path for path in sorted(folder.glob("*.yaml"))}
