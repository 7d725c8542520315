"""Finding out whether a module's steps can be replayed, by trying some."""

from collections.abc import Callable

import torch
from torch import Tensor, nn

from lmsmt.base.parallel.gpus import free_bytes
from lmsmt.base.progress import log
from lmsmt.base.tensors import Record
from lmsmt.base.tensors.nested import named_tensors
from lmsmt.training.config import TrainingConfig
from lmsmt.training.graphs.replaying import PaddedSteps
from lmsmt.training.graphs.tracing import WaitError, tracing
from lmsmt.training.modes import without_dropout
from lmsmt.training.precision import mixed_precision, tensor_float
from lmsmt.training.replicas import Replica
from lmsmt.training.steps import Steps

_SHARE_FOR_EXAMPLES = 0.25  # Of the device's free memory.
_TOLERANCE = 1e-3


def choose_steps(replica: Replica, examples: Record, config: TrainingConfig) -> Steps:
    """Padded steps if `config.graphs` wants them and the module allows them, and else ordinary ones."""
    if config.graphs:
        found = padded_steps(replica, examples, config)
        if isinstance(found, PaddedSteps):
            return found
        log.warning("%s trains without CUDA graphs, because %s.", type(replica.module).__name__, found)
    return Steps(replica, examples, config)


def padded_steps(replica: Replica, examples: Record, config: TrainingConfig) -> PaddedSteps | str:
    """The padded steps of a module, or the reason why it can have none. The module stays as it is."""
    if replica.size > 1:
        return "several processes share its batches"
    if not config.is_adam:
        return f"optimizer={config.optimizer} cannot be replayed"
    size = sum(each.nbytes for each in named_tensors(examples).values())
    if replica.device.type == "cuda" and size > _SHARE_FOR_EXAMPLES * free_bytes(replica.device):
        return "its examples do not fit into the device's memory"
    buffers = [(each, each.clone()) for each in replica.module.buffers()]
    try:
        steps = PaddedSteps(replica, examples, config)
        return _unrepeatable(steps) or _changed(buffers) or _unlike_ordinary(steps) or steps
    except WaitError as error:
        return str(error)
    except torch.OutOfMemoryError:
        return "a padded batch does not fit into the device's memory"
    except Exception as error:  # The loss may be a user's. If it fails anyway, ordinary steps will say so.
        return f"its loss fails on a padded batch with {type(error).__name__}: {error}"
    finally:
        for buffer, before in buffers:
            buffer.copy_(before)


def _unrepeatable(steps: PaddedSteps) -> str | None:
    """A graph repeats the operations of one step, so other examples of its width must get the same ones."""
    replica, padded, traces = steps.replica, steps.padded, []
    by_width = padded.needs.argsort(stable=True)
    table, widths = padded.lay_out([by_width[-padded.size :], by_width[: padded.size]])
    replica.module.train()
    for rows in table:
        with mixed_precision(replica.device, steps.config.mixed_precision), tracing() as trace:
            loss = padded.losses(replica.loss, rows, widths[0]).sum()
        with tracing():
            _gradient(replica.module, loss)
        traces.append(trace)
    return None if traces[0] == traces[1] else "its operations change from one step to the next"


def _changed(buffers: list[tuple[Tensor, Tensor]]) -> str | None:
    if all(torch.equal(*pair) for pair in buffers):
        return None
    return "it keeps statistics of its batches, which the padding would falsify"


def _unlike_ordinary(steps: PaddedSteps) -> str | None:
    replica, padded = steps.replica, steps.padded
    rows = torch.arange(max(padded.size - 1, 1), device="cpu")  # One too few, as in the last batch.
    table, widths = padded.lay_out([rows])

    def outcome(find_losses: Callable[[], Tensor]) -> list[Tensor]:
        losses = find_losses()[: len(rows)]
        return [losses.detach(), _gradient(replica.module, losses.sum())]

    with without_dropout(replica.module), tensor_float(False):
        found = outcome(lambda: padded.losses(replica.loss, table[0], widths[0]))
        expected = outcome(lambda: replica.losses(steps.examples, rows))
    for name, one, other in zip(("losses", "gradients"), found, expected, strict=True):
        if not (one - other).norm() <= _TOLERANCE * other.norm():
            return f"padding a batch changes its {name}"
    return None


def _gradient(module: nn.Module, loss: Tensor) -> Tensor:
    """`(parameter,)`: the gradient of `loss: ()`, flattened."""
    parameters = [each for each in module.parameters() if each.requires_grad]
    parts = torch.autograd.grad(loss, parameters, materialize_grads=True)
    return torch.cat([each.flatten() for each in parts])
