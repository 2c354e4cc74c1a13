"""Fits the head to cached examples by gradient descent on the CTC loss."""

import logging
import time
from collections.abc import Mapping, Sequence
from itertools import groupby
from pathlib import Path

import numpy as np
import safetensors.torch
import torch
from rapidfuzz.distance import Levenshtein
from safetensors import SafetensorError
from torch import Tensor

from streamrec.audio.arrays import Floats
from streamrec.files.storage import write_whole
from streamrec.models.neural.head import BLANK_COLUMN, HeadDescription
from streamrec.training.neural.batches import Batch, CachedExample, into_batches, read_features
from streamrec.training.neural.muon import Muon
from streamrec.training.neural.network import TrainableHead
from streamrec.training.progress import Progress, Report

LEARNING_RATE = 4e-3
WEIGHT_DECAY = 0.05
WARM_UP_SHARE = 0.03
"""The learning rate rises over this share of the steps, and then falls to zero in a line."""
BATCH_FRAMES = 2000
"""A batch holds examples of like length, and is small enough to stay in the processor's cache."""
MAX_BATCHES_PER_STEP = 4
"""A step sums the gradients of several batches, so that it learns from several lengths."""
WANTED_STEPS = 600
"""A small corpus gets fewer batches in each step, if it would otherwise have fewer steps."""
CHECKPOINT_SECONDS = 30.0
"""A training that is killed loses at most this much work."""

log = logging.getLogger(__name__)


class Fitting:
    """One training. Each step's randomness depends on its number alone, so resuming is exact."""

    def __init__(self, head: HeadDescription, start: Mapping[str, Floats], threads: int) -> None:
        """`start` holds the features' `mean` and `deviation`, and any weights that are known."""
        torch.set_num_threads(threads)
        torch.manual_seed(0)
        self.network = TrainableHead(head.shape, len(head.columns))
        self._mean, self._deviation = start["mean"], start["deviation"]
        known = {name: torch.tensor(weights) for name, weights in start.items()}
        self.network.load_state_dict(known, strict=False)
        hidden = ("embed.weight", "expand.weight", "contract.weight")
        named = dict(self.network.named_parameters())
        matrices = [each for name, each in named.items() if name.endswith(hidden)]
        others = [each for name, each in named.items() if not name.endswith(hidden)]
        self._optimisers = (
            Muon(matrices, LEARNING_RATE, WEIGHT_DECAY),
            torch.optim.AdamW(others, LEARNING_RATE, (0.9, 0.98), weight_decay=0),
        )

    def weights(self) -> dict[str, Floats]:
        learnt = {name: tensor.numpy() for name, tensor in self.network.state_dict().items()}
        return {"mean": self._mean, "deviation": self._deviation, **learnt}

    def run(
        self,
        items: Sequence[CachedExample],
        held_out: Sequence[CachedExample],
        epochs: int,
        checkpoint: Path,
        progress: Report,
    ) -> None:
        schedule = [_steps_of(items, epoch, epochs) for epoch in range(epochs)]
        total, step = sum(map(len, schedule)), 0
        resumed, saved_at, likelihood = self._load(checkpoint), time.monotonic(), None
        for epoch, steps in enumerate(schedule, 1):
            likelihoods = []
            for batches in steps:
                if (step := step + 1) <= resumed:
                    continue
                likelihoods.append(self._step(batches, step, total))
                progress(Progress(f"epoch {epoch} of {epochs}", step, total, likelihood))
                if time.monotonic() - saved_at > CHECKPOINT_SECONDS:
                    self._save(checkpoint, step)
                    saved_at = time.monotonic()
            likelihood = float(np.mean(likelihoods)) if likelihoods else None
            if likelihoods and held_out and (epoch == epochs or len(items) > 4 * len(held_out)):
                message = "epoch %d: %.1f%% of the held-out speakers' units are wrong"
                log.info(message, epoch, 100 * self.error_rate(held_out))

    @torch.no_grad()
    def error_rate(self, items: Sequence[CachedExample]) -> float:
        """Of the likeliest unit in each frame, with no dictionary and no language model."""
        errors = 0
        for batch in into_batches(items, BATCH_FRAMES, np.random.default_rng(0)):
            features = torch.from_numpy(read_features(batch, self._mean, self._deviation))
            for item, path in zip(batch, self.network(features).argmax(-1).tolist(), strict=True):
                heard = [unit for unit, _ in groupby(path[: item.frames]) if unit != BLANK_COLUMN]
                errors += Levenshtein.distance(heard, item.units)
        return errors / max(1, sum(len(item.units) for item in items))

    def _step(self, batches: list[Batch], step: int, total: int) -> float:
        """Returns the log-likelihood per frame."""
        masking, nats = np.random.default_rng(step), 0.0
        frames = sum(item.frames for batch in batches for item in batch)
        for batch in batches:
            loss = self._loss(batch, masking) / frames
            loss.backward()
            nats += loss.item()
        torch.nn.utils.clip_grad_norm_(self.network.parameters(), 1.0)
        share = min(step / (WARM_UP_SHARE * total), (total + 1 - step) / total)
        for optimiser in self._optimisers:
            optimiser.param_groups[0]["lr"] = LEARNING_RATE * share
            optimiser.step()
            optimiser.zero_grad()
        return -nats

    def _loss(self, batch: Batch, masking: np.random.Generator) -> Tensor:
        features = torch.from_numpy(read_features(batch, self._mean, self._deviation, masking))
        return torch.nn.functional.ctc_loss(
            self.network(features).transpose(0, 1),
            torch.tensor([unit for item in batch for unit in item.units], dtype=torch.long),
            torch.tensor([item.frames for item in batch]),
            torch.tensor([len(item.units) for item in batch]),
            blank=BLANK_COLUMN,
            reduction="sum",
            zero_infinity=True,
        )

    def _save(self, path: Path, step: int) -> None:
        tensors = {"step": torch.tensor(step)}
        for name, weights in self.network.named_parameters():
            tensors[f"{name}/"] = weights.detach()
            for optimiser in self._optimisers:
                state = optimiser.state.get(weights, {})
                tensors |= {f"{name}/{key}": value for key, value in state.items()}
        write_whole(path, safetensors.torch.save({k: v.contiguous() for k, v in tensors.items()}))

    @torch.no_grad()
    def _load(self, path: Path) -> int:
        """Restores the weights and the optimisers, and returns the number of steps done."""
        try:
            tensors = safetensors.torch.load(path.read_bytes())
        except FileNotFoundError:
            return 0
        except SafetensorError:
            log.warning("%s is damaged, so the epochs start again", path)
            return 0
        step, named = int(tensors.pop("step")), dict(self.network.named_parameters())
        owners = {p: each for each in self._optimisers for p in each.param_groups[0]["params"]}
        for label, tensor in tensors.items():
            name, key = label.split("/")
            if key:
                owners[named[name]].state[named[name]][key] = tensor.clone()
            else:
                named[name].copy_(tensor)
        log.info("resuming after step %d", step)
        return step


def _steps_of(items: Sequence[CachedExample], epoch: int, epochs: int) -> list[list[Batch]]:
    batches = into_batches(items, BATCH_FRAMES, np.random.default_rng(epoch))
    size = min(max(1, len(batches) * epochs // WANTED_STEPS), MAX_BATCHES_PER_STEP)
    return [batches[start : start + size] for start in range(0, len(batches), size)]
