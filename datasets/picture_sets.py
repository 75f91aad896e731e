"""Data sets made from pictures."""

import gzip
from collections.abc import Iterator
from pathlib import Path

import cv2
import numpy as np
from ingredients import debian
from scipy import fft

WALLPAPERS = (
    "plasma-workspace-wallpapers",
    "lomiri-wallpapers-16.04",
    "lomiri-wallpapers-20.04",
    "mate-backgrounds",
    "ukui-wallpapers",
)
CROP = 32
IDX_HEADER_BYTES = 16


def photo_sift() -> np.ndarray:
    sift = cv2.SIFT.create(nfeatures=60_000, contrastThreshold=0.01)
    found = [sift.detectAndCompute(image, None)[1] for image in photos()]
    rows = np.unique(np.vstack([each for each in found if each is not None]).astype(np.uint8), axis=0)
    return np.random.default_rng(0).permutation(rows)[:1_000_000]


def photo_gist() -> np.ndarray:
    """The energy of 20 Gabor filters in three colours, pooled over a 4 x 4 grid."""
    rng = np.random.default_rng(0)
    chosen = rng.permutation(np.array(list(textured_crops(rng))))[:200_000]
    filters = gabor_filters()
    rows = []
    for start in range(0, len(chosen), 100):
        batch = chosen[start : start + 100].astype(np.float32)
        batch -= batch.mean(axis=(2, 3), keepdims=True)
        batch /= batch.std(axis=(2, 3), keepdims=True) + 4
        energy = np.abs(fft.ifft2(fft.fft2(batch)[:, :, None] * filters, workers=-1))
        rows.append(energy.reshape(-1, 60, 4, 8, 4, 8).sum(axis=3).mean(axis=4).reshape(-1, 960) / 8)
    return np.vstack(rows)


def fashion_mnist() -> np.ndarray:
    files = sorted(debian("dataset-fashion-mnist").rglob("*-images-*.gz"))
    pixels = [np.frombuffer(gzip.decompress(file.read_bytes()), np.uint8, offset=IDX_HEADER_BYTES) for file in files]
    return np.concatenate(pixels).reshape(-1, 784)


def photos() -> Iterator[np.ndarray]:
    """Each wallpaper once, in its largest version, at most 3840 pixels wide."""
    largest: dict[str, Path] = {}
    for path in sorted(debian(*WALLPAPERS).rglob("*")):
        if path.suffix not in (".jpg", ".png") or path.is_symlink():
            continue
        picture = str(path).split("/contents/")[0].split("_3840x")[0].split("_5640x")[0].removesuffix(path.suffix)
        if picture not in largest or path.stat().st_size > largest[picture].stat().st_size:
            largest[picture] = path
    for path in largest.values():
        image = cv2.imread(str(path))
        if image is None:
            raise OSError(f"{path} is not a readable picture")
        scale = min(1.0, 3840 / max(image.shape))
        yield cv2.resize(image, None, fx=scale, fy=scale, interpolation=cv2.INTER_AREA)


def textured_crops(rng: np.random.Generator) -> Iterator[np.ndarray]:
    """Random squares, colours first. Flat ones are left out: they would all have the same descriptor."""
    for image in photos():
        for _ in range(6000):
            side = int(rng.integers(48, 256))
            y, x = (int(rng.integers(0, extent - side)) for extent in image.shape[:2])
            crop = cv2.resize(image[y : y + side, x : x + side], (CROP, CROP), interpolation=cv2.INTER_AREA)
            if crop.std(axis=(0, 1)).mean() > 6:
                yield crop.transpose(2, 0, 1)


def gabor_filters() -> np.ndarray:
    """Frequency responses at three scales, with 8, 8 and 4 orientations."""
    fy, fx = np.meshgrid(fft.fftfreq(CROP), fft.fftfreq(CROP), indexing="ij")
    radius, angle = np.hypot(fx, fy), np.arctan2(fy, fx)
    filters = []
    for scale, count in enumerate((8, 8, 4)):
        for orientation in range(count):
            turn = np.angle(np.exp(1j * (angle + np.pi * orientation / count)))
            radial = -3.5 * (radius / (0.3 / 1.85**scale) - 1) ** 2
            filters.append(np.exp(radial - np.pi * count * count / CROP * turn**2))
    return np.array(filters, dtype=np.float32)
