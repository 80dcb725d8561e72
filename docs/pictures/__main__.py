"""Make the pictures that are named, or all of them."""

import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from PIL import Image

from docs.pictures.plots import PLOTS
from docs.pictures.screenshots import SCREENSHOTS, take_screenshots

IMAGES = Path(__file__).parents[1] / "images"


def keep(made, name):
    """With 256 colours, which look the same and take a third of the bytes."""
    target = IMAGES / f"{name}.png"
    with Image.open(made) as image:
        image.convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE, kmeans=2).save(target, optimize=True)
    print(f"{target.name}: {target.stat().st_size // 1000} kB", flush=True)


def main(names):
    if unknown := set(names) - {*PLOTS, *SCREENSHOTS}:
        sys.exit(f"no picture is named {', '.join(sorted(unknown))}: choose from {', '.join([*PLOTS, *SCREENSHOTS])}")
    for name in (name for name in PLOTS if name in names):
        with TemporaryDirectory() as folder:
            keep(PLOTS[name](Path(folder)), name)
    if wanted := [name for name in SCREENSHOTS if name in names]:
        with TemporaryDirectory() as folder:
            take_screenshots(Path(folder))
            for name in wanted:
                keep(Path(folder, f"{name}.png"), name)


main(sys.argv[1:] or [*PLOTS, *SCREENSHOTS])
