"""Steps on padded batches. A GPU records one CUDA graph for each width, and replays it."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial

import torch
from torch import Tensor

from lmsmt.base.tensors import Record
from lmsmt.training.config import TrainingConfig
from lmsmt.training.graphs.padding import NO_ROW, PaddedExamples
from lmsmt.training.precision import mixed_precision
from lmsmt.training.replicas import Replica
from lmsmt.training.steps import Steps

Step = Callable[[], None]


class Recorder:
    """Records steps as CUDA graphs. They share their memory, as a step keeps nothing that it allocates."""

    def __init__(self, device: torch.device) -> None:
        self._device, self._stream = device, torch.cuda.Stream(device)
        self._pool = torch.cuda.graph_pool_handle()

    def take_and_record(self, step: Step) -> Step:
        """Take `step` once, so that all that is made on first use exists, and return what replays it."""
        with torch.cuda.device(self._device):
            self._stream.wait_stream(torch.cuda.current_stream())
            with torch.cuda.stream(self._stream):
                step()
            torch.cuda.current_stream().wait_stream(self._stream)
            graph = torch.cuda.CUDAGraph()
            with torch.cuda.graph(graph, self._pool, self._stream):  # This computes nothing.
                step()
        return graph.replay


class PaddedSteps(Steps):
    """Steps that never wait for the device. A CPU takes the same ones, without graphs."""

    def __init__(self, replica: Replica, examples: Record, config: TrainingConfig) -> None:
        super().__init__(replica, examples, config)
        device = replica.device
        self.padded = PaddedExamples(examples, config.batch_size, device)
        self._rows = torch.zeros(self.padded.size, dtype=torch.int64, device=device)  # What a graph reads.
        self._recorder = Recorder(device) if device.type == "cuda" else None
        self._replays: dict[int, Step] = {}

    def over(self, batches: Sequence[Tensor]) -> Iterator[Step]:
        if self._recorder:
            self.optimizer.keep_rates_on(self.replica.device)
        for rows, width in zip(*self.padded.lay_out(batches), strict=True):
            self._rows.copy_(rows)
            yield self._replays.get(width) or partial(self._first_step, width)

    def _first_step(self, width: int) -> None:
        if self._recorder:
            self._replays[width] = self._recorder.take_and_record(partial(self._padded_step, width))
        else:
            self._padded_step(width)

    def _padded_step(self, width: int) -> None:
        with mixed_precision(self.replica.device, self.config.mixed_precision):
            losses = self.padded.losses(self.replica.loss, self._rows, width)
        self.learn(losses.sum(), (self._rows != NO_ROW).sum())
