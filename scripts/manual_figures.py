"""Redraw the manual's pictures from its own examples: python scripts/manual_figures.py

The examples' output is printed too, for comparison with the `text` blocks of the pages.
"""

import re
import tempfile
from contextlib import chdir
from pathlib import Path

from PIL import Image, ImageDraw, ImageFont, ImageOps

DOCS = Path(__file__).resolve().parents[1] / "docs"
PICTURES = {
    "rivers.md": "river-forecast.png",
    "series.md": "series-forecast.png",
    "markets.md": "market-forecast.png",
    "inference.md": "regression-quantiles.png",
}
LABEL = "Simulated data"
LABEL_HEIGHT = 26  # pixels
COLOURS = 256  # in the palette, which keeps the files small


def run_examples(page: Path) -> None:
    """Run a page's Python blocks in order, in the current folder."""
    namespace: dict[str, object] = {}
    text = page.read_text(encoding="utf-8")
    for block in re.findall(r"^```python\n(.*?)^```", text, re.M | re.S):
        exec(compile(block, page.name, "exec"), namespace)


def publish(picture: Path) -> None:
    """Copy a picture to the manual, with a label above it and a small palette."""
    with Image.open(picture) as drawn:
        image = ImageOps.expand(drawn.convert("RGB"), (0, LABEL_HEIGHT, 0, 0), fill="white")
    font = ImageFont.load_default(size=18)
    top_right = (image.width - 8, 4)
    ImageDraw.Draw(image).text(top_right, LABEL, fill="dimgray", font=font, anchor="ra")
    small = image.quantize(COLOURS, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE)
    small.save(DOCS / picture.name, optimize=True)


def main() -> None:
    """Redraw every picture. The examples write their files to a temporary folder."""
    for page, picture in PICTURES.items():
        print(f"== {page}")
        with tempfile.TemporaryDirectory() as folder, chdir(folder):
            run_examples(DOCS / page)
            publish(Path(picture))


if __name__ == "__main__":
    main()
