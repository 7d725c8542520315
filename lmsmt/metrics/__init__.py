"""BLEU and its kin, and what is needed to write another metric."""

from lmsmt.metrics import bleu, chrf, nist, ribes
from lmsmt.metrics.edits import error_rates, ter
from lmsmt.metrics.learnt import bertscore
from lmsmt.metrics.learnt.program import ProgramMetric
from lmsmt.metrics.metric import Metric, SentenceMetric
from lmsmt.metrics.reference_set import ReferenceSet
from lmsmt.metrics.registry import register

# Importing a module registers its metrics.
_BUILT_IN = (bertscore, bleu, chrf, error_rates, nist, ribes, ter)

__all__ = ["Metric", "ProgramMetric", "ReferenceSet", "SentenceMetric", "register"]
