"""Renew docs/images/slices.png from a store of `velsweep tomography`.

python scripts/tomography_image.py STORE
"""

import sys
from pathlib import Path

import matplotlib
from PIL import Image

import velsweep
from explorer.report import style
from explorer.report.tomography.fields import Mask, fields_of
from explorer.report.tomography.maps import slices_figure
from explorer.report.tomography.scene import scene_of

IMAGE = Path(__file__).resolve().parents[1] / "docs" / "images" / "slices.png"
_DEPTHS_KM = (2, 6)
_DPI, _COLOURS = 120, 256


def main() -> None:
    tomogram = velsweep.open_tomogram(sys.argv[1])
    assert tomogram.model.rays is not None
    mask = Mask.of_rays(tomogram.model.rays)
    scene = scene_of(tomogram, mask, _DEPTHS_KM, ())._replace(lines=[])
    vp = fields_of(tomogram.model, mask)[0]
    with matplotlib.rc_context(style.RC):
        slices_figure(scene, vp, vp.scale).savefig(IMAGE, dpi=_DPI)
    with Image.open(IMAGE) as image:
        small = image.convert("RGB").quantize(_COLOURS, Image.Quantize.MAXCOVERAGE)
    small.save(IMAGE, optimize=True)


if __name__ == "__main__":
    main()
