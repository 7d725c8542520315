"""COMET as the metrics comet and comet_kiwi. The second needs no reference.

Its library needs an environment of its own, whose Python the variable COMET_PYTHON names:

    python -m venv ~/comet && ~/comet/bin/pip install unbabel-comet
    export COMET_PYTHON=~/comet/bin/python
    lmsmt rescore plugins=examples/comet_metric.py source=test.de nbest_input=test.nbest mbr=20 mbr_gain=comet
"""

import os
from pathlib import Path

from lmsmt.metrics import ProgramMetric, register

SERVER = os.environ.get("COMET_PYTHON", "python"), str(Path(__file__).with_name("comet_server.py"))


@register("comet")
class Comet(ProgramMetric):
    title = "COMET"
    command = (*SERVER, "Unbabel/wmt22-comet-da")
    needs_source = True


@register("comet_kiwi")
class CometKiwi(Comet):
    title = "CometKiwi"
    command = (*SERVER, "Unbabel/wmt22-cometkiwi-da")
    needs_references = False
