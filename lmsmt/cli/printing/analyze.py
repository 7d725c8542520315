"""`lmsmt analyze`"""

import json
from typing import Any

from lmsmt.base.io.tables import markdown_table
from lmsmt.cli.commands.analyze import AnalysisConfig, analyze

Config = AnalysisConfig

_TITLES = ["Constituent", "Nodes", "Ref. R-rate", "R-rate", "P", "R", "F1", "P, gaps", "R, gaps", "F1, gaps"]


def main(config: AnalysisConfig) -> dict[str, Any]:
    results = analyze(config)
    if config.json:
        print(json.dumps(results, ensure_ascii=False))
        return results
    rows = [[*_scores("All", results["all"]), None, None]]
    for rule, each in results["rules"].items():
        usual = (next(iter(each[side]), None) for side in ("reference_patterns", "system_patterns"))
        rows.append([*_scores(rule, each), *usual])
    print(markdown_table([*_TITLES, "Usual in references", "Usual here"], rows))
    if "matching" in results:
        rates = ([name, each["nodes"], each["rate"]] for name, each in results["matching"].items())
        print(f"\n{markdown_table(['Words', 'Nodes', 'Consistent matching rate'], rates)}")
    return results


def _scores(title: str, summary: dict[str, Any]) -> list[Any]:
    rates = (summary[name] for name in ("nodes", "reference_r_rate", "system_r_rate"))
    return [title, *rates, *summary["without_gaps"].values(), *summary["with_gaps"].values()]
