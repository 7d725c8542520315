"""The tuners by name. Each also has a file in `conf/tuner`."""

from lmsmt.tuning.tuners.expected_bleu import ExpectedBleu
from lmsmt.tuning.tuners.large_margin import OnlineLargeMargin
from lmsmt.tuning.tuners.local import LocalTraining
from lmsmt.tuning.tuners.mert import Mert
from lmsmt.tuning.tuners.mira import BatchMira
from lmsmt.tuning.tuners.newton import DampedNewton
from lmsmt.tuning.tuners.online_rank import OnlineRankLearning
from lmsmt.tuning.tuners.pro import PairwiseRanking
from lmsmt.tuning.tuners.simplex import DownhillSimplex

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
