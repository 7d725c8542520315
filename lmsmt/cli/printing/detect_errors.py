"""`lmsmt detect-errors`"""

import json
from typing import Any

from lmsmt.cli.commands.detect_errors.options import DetectConfig
from lmsmt.cli.commands.detect_errors.work import detect_errors

Config = DetectConfig

_SCORES = (
    "CER {cer:.2f} (majority class {baseline_cer:.2f})  precision {precision:.2f}  recall {recall:.2f}  "
    "F {f:.2f}  F1-mult {f1_mult:.3f}  MCC {mcc:.3f}"
)


def main(config: DetectConfig) -> dict[str, Any] | None:
    if scores := detect_errors(config):
        print(json.dumps(scores) if config.json else _SCORES.format_map(scores))
        for kind, title in (("gap", "Gaps"), ("source", "Source words")):
            if f"{kind}_f" in scores and not config.json:
                print(f"{title}: F1-mult {scores[f'{kind}_f1_mult']:.3f}  MCC {scores[f'{kind}_mcc']:.3f}")
    return scores
