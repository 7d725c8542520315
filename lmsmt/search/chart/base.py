"""What the tensor charts and the kernel have in common."""

from torch import Tensor

from lmsmt.contract.derivations import Derivations
from lmsmt.search.forest.hypergraph import Forest, Steps
from lmsmt.search.forest.nbest import distinct_best
from lmsmt.search.forest.tracing import trace


class ChartSearch:
    """A search of one batch that leaves a forest."""

    def fill(self, keep_edges: bool) -> Forest:
        """Run the search. Without `keep_edges`, the forest has only the best way to each hypothesis."""
        raise NotImplementedError

    def best(self, size: int) -> tuple[Derivations, Tensor]:
        """Run the search for up to `size` distinct translations of each sentence, and their scores."""
        return self.best_of(self.fill(keep_edges=size > 1), size)

    def best_of(self, forest: Forest, size: int) -> tuple[Derivations, Tensor]:
        """Up to `size` distinct translations of each sentence of this search's forest, and their scores."""
        steps, roots, scores = distinct_best(forest, size) if size > 1 else forest.first_best()
        return self.trace(forest, steps, roots), scores

    def trace(self, forest: Forest, steps: Steps, roots: Tensor) -> Derivations:
        """The derivations that the back-pointers `steps` lead to from `roots: (derivation,)`."""
        return trace(steps, roots, forest.spans, forest.options)
