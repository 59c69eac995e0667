"""Run the gallery, and store the pictures that its README shows. Name scripts by number to run only those."""

import os
import re
import subprocess
import sys
from pathlib import Path

from PIL import Image

GALLERY = Path(__file__).parent
WIDEST = 1100  # pixels


def store(source, target):
    """Shrink a picture, in size and in colours, so that the repository stays small."""
    with Image.open(source) as opened:
        picture = opened.convert("RGB")
    picture.thumbnail((WIDEST, 2 * WIDEST), Image.Resampling.LANCZOS)
    picture.quantize(256, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE).save(target, optimize=True)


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
