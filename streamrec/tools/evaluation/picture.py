"""A recording as the recognizer sees it, on one time axis."""

import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from streamrec.audio import read_blocks
from streamrec.audio.arrays import SAMPLE_RATE, Floats, Samples
from streamrec.audio.recent import Recent
from streamrec.config import Config
from streamrec.detect.detector import WordDetector
from streamrec.detect.parameters import HOP_SAMPLES, load_parameters
from streamrec.errors import ConfigError
from streamrec.events import Event, Rejected, SpeechEnd, Wake, Word
from streamrec.features.fft import spectra
from streamrec.features.framing import Framer
from streamrec.features.front_end import FrontEnd
from streamrec.features.settings import MfccSettings
from streamrec.models.trained.folder import DESCRIPTION_NAME, load_trained
from streamrec.recognizer import Recognizer

CONTEXT_SECONDS = 10
"""The sound that is recognised on each side of the picture, so that its edges are right."""

_BLUE = "#2f7de1"
_ORANGE = "#e8590c"
_GREY = "#5d6675"
_RANGE_DB = 70
_WORD_LANES = 3
_INCHES_PER_SECOND = 1.5


@dataclass(frozen=True)
class Excerpt:
    """A part of a recording. Its times are seconds from the start of the file."""

    samples: Samples
    origin: float
    """The time of the first sample."""
    start: float
    end: float
    goes_on: bool


def read_excerpt(source: str, start: float, end: float) -> Excerpt:
    first = max(0, int(start) - CONTEXT_SECONDS) * SAMPLE_RATE
    last = round((end + CONTEXT_SECONDS) * SAMPLE_RATE)
    recent = Recent(last - first)
    for block in read_blocks(source):
        recent.add(block)
        if recent.end >= last:
            break
    length = recent.end / SAMPLE_RATE
    if length - start < 0.05:
        raise ConfigError(f"{source}: ends at {length:.2f} s, so there is nothing to draw")
    origin = first / SAMPLE_RATE
    return Excerpt(recent.between(first, last), origin, start, min(end, length), length > end)


def draw(excerpt: Excerpt, config: Config, title: str) -> Figure:
    recognizer = Recognizer(config)
    events = recognizer.feed(excerpt.samples) + recognizer.finish()
    width = max(12, _INCHES_PER_SECOND * (excerpt.end - excerpt.start))
    figure = Figure((width, 9), dpi=110, layout="constrained")
    panels = figure.subplots(5, sharex=True, height_ratios=(2, 4, 3, 2.4, 2.4))
    _waveform(panels[0], excerpt)
    _spectrogram(panels[1], excerpt)
    _features(panels[2], excerpt, config)
    _detector(panels[3], excerpt, config, events)
    _words(panels[4], excerpt, events)
    panels[0].set_title(title, loc="left", parse_math=False)
    panels[-1].set(xlim=(excerpt.start, excerpt.end), xlabel="seconds")
    panels[-1].locator_params("x", nbins=round(width), steps=[1, 2, 5, 10])
    for panel in panels:
        panel.spines[["top", "right"]].set_visible(False)
    figure.align_ylabels()
    return figure


def save(figure: Figure, file: BinaryIO, kind: str) -> None:
    with warnings.catch_warnings():
        # A box is drawn for a letter that the font lacks.
        warnings.filterwarnings("ignore", "Glyph")
        figure.savefig(file, format=kind)


def _waveform(panel: Axes, excerpt: Excerpt) -> None:
    step = max(1, round((excerpt.end - excerpt.start) * SAMPLE_RATE / 4000))
    first, last = (round((t - excerpt.origin) * SAMPLE_RATE) for t in (excerpt.start, excerpt.end))
    shown = excerpt.samples[first:last]
    columns = shown[: len(shown) // step * step].reshape(-1, step)
    times = excerpt.start + np.arange(len(columns)) * step / SAMPLE_RATE
    panel.fill_between(times, columns.min(1), columns.max(1), color=_BLUE, linewidth=0.5)
    panel.set_ylabel("sound")


def _spectrogram(panel: Axes, excerpt: Excerpt) -> None:
    framer = Framer(np.hamming(400), HOP_SAMPLES)
    frames = np.concatenate((framer.push(excerpt.samples), framer.flush()))
    decibels = 20 * np.log10(np.abs(spectra(frames, 512)) + 1)
    top = max(_RANGE_DB, decibels.max())
    _image(panel, excerpt, decibels, SAMPLE_RATE / 2000, cmap="magma", clim=(top - _RANGE_DB, top))
    panel.set_ylabel("spectrum, kHz")


def _features(panel: Axes, excerpt: Excerpt, config: Config) -> None:
    """Draw a trained model's own features, or for any other model those of the built-in one."""
    trained = Path(config.model, DESCRIPTION_NAME).is_file()
    settings = load_trained(Path(config.model))[0].features if trained else None
    features = FrontEnd(settings or MfccSettings()).whole(excerpt.samples)
    kind = settings.kind if settings else "mfcc"
    standard = (features - features.mean(0)) / (features.std(0) + 1e-6)
    _image(panel, excerpt, standard, features.shape[1], cmap="RdBu_r", clim=(-3, 3))
    panel.set_ylabel(f"{kind.upper()} features")


def _image(panel: Axes, excerpt: Excerpt, frames: Floats, height: float, **colouring: Any) -> None:
    start = excerpt.origin + 0.0075  # A frame is drawn at its middle.
    extent = start, start + len(frames) * HOP_SAMPLES / SAMPLE_RATE, 0, height
    panel.imshow(frames.T, aspect="auto", origin="lower", extent=extent, **colouring)


def _detector(panel: Axes, excerpt: Excerpt, config: Config, events: list[Event]) -> None:
    hops = list(WordDetector(load_parameters(config.detector.model)).trace(excerpt.samples))
    times = excerpt.origin + (np.arange(len(hops)) + 0.5) * HOP_SAMPLES / SAMPLE_RATE
    full_height = panel.get_xaxis_transform()
    speech = [hop.in_speech for hop in hops]
    panel.fill_between(
        times, 0, 1, speech, color=_BLUE, alpha=0.18, lw=0, transform=full_height, label="speech"
    )
    panel.plot(times, [hop.level_db for hop in hops], color=_BLUE, linewidth=1, label="level")
    panel.plot(times, [hop.room_db for hop in hops], color=_GREY, linestyle="--", label="room")
    segments = np.array([(e.start, e.end) for e in events if isinstance(e, SpeechEnd)])
    starts, ends = segments.reshape(-1, 2).T + excerpt.origin
    panel.hlines(
        [0.97] * len(starts), starts, ends, _ORANGE, lw=3, transform=full_height, label="utterance"
    )
    panel.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=4, frameon=False, borderpad=0)
    panel.margins(y=0.12)
    panel.set_ylabel("detector, dB")


def _words(panel: Axes, excerpt: Excerpt, events: list[Event]) -> None:
    heard = [event for event in events if isinstance(event, Word | Wake | Rejected)]
    for number, event in enumerate(heard):
        start, end, at = (excerpt.origin + time for time in (event.start, event.end, event.at))
        if end < excerpt.start or start > excerpt.end:
            continue
        lane = -(number % _WORD_LANES)
        rejected = isinstance(event, Rejected)
        text = f"({event.reason})" if isinstance(event, Rejected) else event.text
        shade = 0.12 + 0.4 * getattr(event, "confidence", 0.3)
        panel.barh(lane, end - start, 0.7, start, color=_GREY if rejected else _BLUE, alpha=shade)
        below = [lane - 0.42] * 2
        panel.plot([end, at], below, color=_ORANGE, lw=1, marker="o", markevery=[1], ms=4)
        middle = (max(start, excerpt.start) + min(end, excerpt.end)) / 2
        panel.text(middle, lane, text, ha="center", va="center", parse_math=False, clip_on=True)
    note = "darker is surer; a dot marks the commit" if heard else "no words were heard"
    panel.set_title(note, loc="left", fontsize=10, color=_GREY)
    panel.set(ylabel="words", yticks=[], ylim=(0.35 - _WORD_LANES, 0.5))
