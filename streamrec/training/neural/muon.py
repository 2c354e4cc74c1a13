"""The Muon optimiser (Jordan and others, 2024), which orthogonalises each matrix's update.

PyTorch has one too, but it multiplies in bfloat16, which most processors can only emulate.
"""

from collections.abc import Iterable

import torch
from torch import Tensor

_MOMENTUM = 0.9
_NEWTON_SCHULZ = (3.4445, -4.7750, 2.0315)
"""The published coefficients of the iteration, which drives all singular values towards 1."""
_ITERATIONS = 4
_ADAM_RMS = 0.2
"""Updates are scaled to the size that Adam's have, so that both can share a learning rate."""


class Muon(torch.optim.Optimizer):
    def __init__(self, matrices: Iterable[Tensor], lr: float, weight_decay: float) -> None:
        super().__init__(matrices, {"lr": lr, "weight_decay": weight_decay})

    @torch.no_grad()
    def step(self, closure: None = None) -> None:
        for group in self.param_groups:
            for matrix in group["params"]:
                momentum = self.state[matrix].setdefault("momentum", torch.zeros_like(matrix))
                momentum.lerp_(matrix.grad, 1 - _MOMENTUM)
                update = _orthogonalised(matrix.grad.lerp(momentum, _MOMENTUM))
                matrix.mul_(1 - group["lr"] * group["weight_decay"])
                matrix.sub_(update, alpha=group["lr"] * _ADAM_RMS * max(matrix.shape) ** 0.5)


def _orthogonalised(matrix: Tensor) -> Tensor:
    if matrix.shape[0] > matrix.shape[1]:
        return _orthogonalised(matrix.T).T
    a, b, c = _NEWTON_SCHULZ
    # The Gram matrix's norm bounds the largest singular value more tightly than the matrix's own.
    gram = matrix @ matrix.T
    norm = gram.norm() + 1e-20
    matrix, gram = matrix / norm.sqrt(), gram / norm
    for iteration in range(_ITERATIONS):
        gram = matrix @ matrix.T if iteration else gram
        matrix = torch.addmm(matrix, torch.addmm(gram, gram, gram, beta=b, alpha=c), matrix, beta=a)
    return matrix
