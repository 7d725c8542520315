"""`lmsmt grade`"""

import json
from typing import Any

from lmsmt.cli.commands.grade import Config, grade
from lmsmt.cli.printing.evaluate import format_agreement

_SHARES = "perfect {perfect:5.1f}%  acceptable {acceptable:5.1f}%  bad {bad:5.1f}%  of {grades} grades"


def main(config: Config) -> dict[str, Any] | None:
    results = grade(config)
    if results and config.json:
        print(json.dumps(results))
    elif results:
        for name, shares in results["systems"].items():
            print(f"{name:{max(map(len, results['systems']))}}  {_SHARES.format_map(shares)}")
        for pair in results["agreement"]:
            print(
                "Graders {} and {}:".format(*pair["graders"]),
                format_agreement(pair),
                f"on {pair['items']} items",
            )
    return results
