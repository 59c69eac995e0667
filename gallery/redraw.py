"""Run the gallery, and store the pictures that its README shows. Name scripts by number to run only those."""

import os
import re
import subprocess
import sys
from pathlib import Path

from PIL import Image

GALLERY = Path(__file__).parent
WIDEST, HEAVIEST = 1000, 140_000  # pixels, bytes


def store(source, target):
    """Shrink a picture until its file is small. Fewer colours would be smaller still, but falsify the colour bars."""
    with Image.open(source) as opened:
        picture = opened.convert("RGB")
    for width in range(min(picture.width, WIDEST), 300, -40):
        size = width, round(picture.height * width / picture.width)
        picture.resize(size, Image.Resampling.BOX).save(target, optimize=True)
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
