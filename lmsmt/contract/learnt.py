"""The base class of all features that learn from the training text."""

from typing import Any, ClassVar

from lmsmt.contract.feature import Feature, Requirements


class LearntFeature(Feature):
    """A feature that is estimated in a way of its own, as an n-gram model is. Implement `fit`."""

    needs_rehearsal: ClassVar[bool] = False
    """Whether it learns from held-out decoding by the system's other features, as `TrainingData.rehearse`
    gives it."""
    starts_blank: ClassVar[bool] = False
    """Whether all that it knows comes from training through the decoder. It then needs no `fit`."""
    reads_rules: ClassVar[bool] = False
    """Whether it learns from the occurrences of rules with gaps, through `TrainingData.rules`."""
    needs_rules: ClassVar[bool] = False
    """Whether a system without rules with gaps refuses it."""
    memorizes: bool = True
    """Whether it favours its training sentences so much that held-out decoding must fit it without them."""
    _requires: ClassVar[Requirements] = {"fit": ()}

    @classmethod
    def require_libraries(cls) -> None:
        """Refuse, before any long work, if `fit` would miss an optional package."""

    @classmethod
    def learns_from_links(cls, config: Any) -> bool:
        """Whether `fit` reads word links under these options. Scoring may still do without them."""
        return cls.needs_links

    def fit(self, data: Any) -> None:
        """Learn from `data`, a `TrainingData`, whatever `save` will store."""
        if not self.starts_blank:
            raise NotImplementedError
