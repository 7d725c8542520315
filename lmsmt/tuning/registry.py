"""The tuners by name. Each also has a file in `conf/tuner`."""

from lmsmt.tuning.expected_bleu import ExpectedBleu
from lmsmt.tuning.large_margin import OnlineLargeMargin
from lmsmt.tuning.local import LocalTraining
from lmsmt.tuning.mert import Mert
from lmsmt.tuning.mira import BatchMira
from lmsmt.tuning.newton import DampedNewton
from lmsmt.tuning.online_rank import OnlineRankLearning
from lmsmt.tuning.pro import PairwiseRanking
from lmsmt.tuning.simplex import DownhillSimplex

TUNERS: dict[str, type] = {
    "newton": DampedNewton,
    "mira": BatchMira,
    "mert": Mert,
    "pro": PairwiseRanking,
    "expected_bleu": ExpectedBleu,
    "simplex": DownhillSimplex,
    "large_margin": OnlineLargeMargin,
    "online_rank": OnlineRankLearning,
    "local": LocalTraining,
}
