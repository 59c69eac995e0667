"""Run the gallery, and store the pictures that its README shows. Name scripts by number to run only those."""

import os
import re
import subprocess
import sys
from pathlib import Path

from PIL import Image, ImageChops, ImageStat

GALLERY = Path(__file__).parent
WIDEST, HEAVIEST = 1100, 140_000  # pixels, bytes


def store(source, target):
    """Shrink a picture, in size and in colours, so that the repository stays small."""
    with Image.open(source) as opened:
        picture = opened.convert("RGB")
    picture.thumbnail((WIDEST, 2 * WIDEST), Image.Resampling.LANCZOS)
    for colours in (256, 128, 64, 32):
        # The first method suits the smooth shades of a map, and the second suits thin lines.
        methods = Image.Quantize.MEDIANCUT, Image.Quantize.MAXCOVERAGE
        reduced = [picture.quantize(colours, method, dither=Image.Dither.NONE) for method in methods]
        errors = [sum(ImageStat.Stat(ImageChops.difference(picture, each.convert("RGB"))).rms) for each in reduced]
        reduced[errors.index(min(errors))].save(target, optimize=True)
        if target.stat().st_size <= HEAVIEST:
            break


def main(numbers):
    for script in sorted(GALLERY.glob("[0-9]*.py")):
        if not numbers or int(script.name[:2]) in numbers:
            print(script.name, flush=True)
            subprocess.run([sys.executable, script], check=True, env=os.environ | {"MPLBACKEND": "Agg"})
    for name in re.findall(r"\(pictures/(.+?)\)", (GALLERY / "README.md").read_text(encoding="utf-8")):
        if (GALLERY / "output" / name).exists() or not numbers:
            store(GALLERY / "output" / name, GALLERY / "pictures" / name)


if __name__ == "__main__":
    main([int(number) for number in sys.argv[1:]])
