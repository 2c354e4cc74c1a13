"""Reads `feat.params`, which describes the front end that a Sphinx model was trained with."""

from contextlib import suppress
from pathlib import Path
from typing import Literal

from streamrec.audio.arrays import SAMPLE_RATE
from streamrec.errors import ModelError
from streamrec.features.filterbank import cepstral_transform
from streamrec.features.settings import MfccSettings
from streamrec.files.text import read_text

_SUPPORTED = {
    "feat": ("1s_c_d_dd",),
    "agc": ("none",),
    "varnorm": ("no",),
    "cmn": ("batch", "live", "current", "prior"),
    "transform": ("legacy", "dct", "htk"),
    "svspec": ("0-12/13-25/26-38",),
    "round_filters": ("yes",),
    "unit_area": ("yes",),
    "doublebw": ("no",),
}


def read_front_end(path: Path) -> MfccSettings:
    """A setting that the file leaves out gets Sphinx's default."""
    fields = [line.split() for line in read_text(path).lower().splitlines()]
    given = {row[0].lstrip("-"): row[1] for row in fields if len(row) > 1}
    for name, choices in _SUPPORTED.items():
        if given.get(name, choices[0]) not in choices:
            only = " or ".join(choices)
            raise ModelError(f"{path}: -{name} {given[name]} is not supported, only {only}")

    def number(name: str, default: float, lowest: float, highest: float) -> float:
        with suppress(ValueError):
            if lowest <= (value := float(given.get(name, default))) <= highest:
                return value
        raise ModelError(f"{path}: -{name} must be a number from {lowest:g} to {highest:g}")

    frame_samples = round(number("wlen", 0.025625, 0.02, 0.1) * SAMPLE_RATE)
    transforms: dict[str, Literal["dct", "htk"]] = {"dct": "dct", "htk": "htk"}
    settings = MfccSettings(
        frame_samples=frame_samples,
        shift_samples=round(SAMPLE_RATE / number("frate", 100, 50, 200)),
        fft_size=1 << (frame_samples - 1).bit_length(),
        pre_emphasis=number("alpha", 0.97, 0, 1),
        filters=int(number("nfilt", 40, 13, 128)),
        lowest_hz=number("lowerf", 133.33334, 0, 1000),
        highest_hz=number("upperf", 6855.4976, 2000, SAMPLE_RATE / 2),
        cepstra=int(number("ncep", 13, 1, 40)),
        transform=transforms.get(given.get("transform", ""), "legacy"),
        lifter=int(number("lifter", 0, 0, 100)),
        suppress_noise=given.get("remove_noise", "no") == "yes",
    )
    gains = abs(cepstral_transform(settings)).max(axis=1)
    if settings.cepstra > settings.filters or gains.min() < 1e-6:
        raise ModelError(f"{path}: with this -nfilt and -lifter, not all -ncep cepstra exist")
    return settings
