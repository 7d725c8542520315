"""What the class of a feature says about it. Code outside the contract asks here, and tests no class."""

from dataclasses import dataclass
from enum import Flag, auto

from lmsmt.contract.feature import Feature, MergeFeature, OptionSource, RuleFeature, StateFeature
from lmsmt.contract.gaps import ExpansionFeature, GapFeature
from lmsmt.contract.jumps import JumpFeature
from lmsmt.contract.learnt import LearntFeature
from lmsmt.contract.prefixes import PrefixFeature
from lmsmt.contract.sparse import SparseFeature
from lmsmt.contract.text import TextFeature


class Level(Flag):
    """The points of a search at which a feature is called."""

    NONE = 0
    RULE = auto()
    MERGE = auto()
    STATE = auto()
    JUMP = auto()  # A kind of STATE.
    PREFIX = auto()
    OPTIONS = auto()
    GAPS = auto()  # A kind of STATE.
    EXPANSION = auto()


LEVELS: dict[Level, type[Feature]] = {
    Level.RULE: RuleFeature,
    Level.MERGE: MergeFeature,
    Level.STATE: StateFeature,
    Level.JUMP: JumpFeature,
    Level.PREFIX: PrefixFeature,
    Level.OPTIONS: OptionSource,
    Level.GAPS: GapFeature,
    Level.EXPANSION: ExpansionFeature,
}


@dataclass(frozen=True)
class Traits:
    """The levels of a class of features, and how it gets its parameters."""

    levels: Level
    is_learnt: bool  # It is a `LearntFeature`, which a stage fits and stores.
    is_sparse: bool  # It is a `SparseFeature`, whose slots a tuner weighs.
    reads_text: bool  # It is a `TextFeature`.

    @classmethod
    def of(cls, feature: Feature | type[Feature]) -> "Traits":
        """The traits of a feature or of its class."""
        kind = feature if isinstance(feature, type) else type(feature)
        levels = Level.NONE
        for level, base in LEVELS.items():
            levels |= level if issubclass(kind, base) else Level.NONE
        return cls(
            levels,
            is_learnt=issubclass(kind, LearntFeature),
            is_sparse=issubclass(kind, SparseFeature),
            reads_text=issubclass(kind, TextFeature),
        )

    @property
    def is_stored(self) -> bool:
        """Whether a system keeps parameters for such a feature."""
        return self.is_learnt or self.is_sparse
