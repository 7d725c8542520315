"""The loss and the measures of a module on examples that it does not learn from."""

import torch

from lmsmt.base.tensors import Record
from lmsmt.training.measures import Measure, Measures
from lmsmt.training.replicas import Replica


@torch.no_grad()
def validate(
    replica: Replica, examples: Record, measures: Measures, batch_size: int
) -> tuple[float, dict[str, float]]:
    """The mean loss on `examples`, and the named measures. It leaves the module in evaluation mode."""
    replica.module.eval()
    starts = range(0, len(examples), batch_size)[replica.rank :: replica.size]

    def measured(start: int) -> dict[str, Measure]:
        batch = examples[start : start + batch_size].to(replica.device)
        losses = replica.loss(batch)
        return {"": Measure(losses.sum(), len(batch)), **measures(batch, losses)}

    # Each process measures its own batches, and all sum their parts. The loss has the empty name.
    parts, zero = list(map(measured, starts)), torch.zeros((), device=replica.device)
    means = {}
    sample = parts[0] if parts else measured(0)  # A process without a batch needs the names too.
    for name, first in sample.items():
        total = replica.total(sum((part[name].total for part in parts), torch.zeros_like(first.total) + zero))
        count = replica.total(zero + sum(part[name].count for part in parts))
        means[name] = first.finish(total / max(count, 1))
    return means.pop(""), means
