"""What stands below a table of scores: how to read it, and what may make its verdict wrong.

The first of the `systems` is the baseline, and each of the others has one of the `tests`.
"""

from collections.abc import Iterator, Mapping, Sequence
from statistics import median

from lmsmt.experiment.report.seeds import Seeds

Tests = Sequence[Mapping[str, float]]

_NOTABLE_LENGTH = (
    0.01  # On long sentences, this much of the length ratio is worth about a tenth of a point of BLEU.
)


def notes(systems: Sequence[Seeds], tests: Tests, title: str) -> Iterator[str]:
    """Sentences on a table whose metric has this `title`."""
    single = [each.name for each in systems if len(each.runs) == 1]
    if len(single) < len(systems):
        yield f"Scores are means over the seeds, and the spread is the highest {title} less the lowest."
    if not tests:
        return
    yield f"Gains are over {systems[0].name}, and p is the chance of so large a gain between equal systems."
    if not single:
        yield "The interval and p allow for the choice of test sentences, and for the variance between seeds."
    elif len(single) < len(systems):
        yield (
            "The interval and p allow for the choice of test sentences. They allow for the variance between "
            f"seeds only where one of the two systems has several. These have one run: {', '.join(single)}."
        )
    else:
        yield (
            "With one run each, the interval and p allow only for the choice of test sentences. They leave "
            "out the luck of training and tuning, which alone can give a p below 0.05. Add seeds=[1,2,3]."
        )
    if len(tests) > 1:
        yield f"The corrected p allows for all {len(tests)} comparisons, by Holm's method."
    if smallest := [test["detectable"] for test in tests if test["detectable"]]:
        count = len(systems[0].runs[0].sentences)
        yield f"These {count} sentences can show a gain of about {median(smallest):.2f} {title} or more."


def warnings(systems: Sequence[Seeds], tests: Tests) -> Iterator[str]:
    """Sentences on whatever makes a comparison unfair, or a score doubtful."""
    tuned = [each for each in systems if each.tuner]
    if len(tuners := dict.fromkeys(str(each.tuner) for each in tuned)) > 1:
        yield f"The systems have different tuners ({', '.join(tuners)}), so a gain may be the tuner's."
    if len(metrics := dict.fromkeys(each.runs[0].metric for each in tuned)) > 1:
        yield f"They were tuned for different metrics ({', '.join(metrics)}), which favours one of them."
    for system, test in zip(systems[1:], tests, strict=True):
        before, after = (each.figure("length_ratio") or 0.0 for each in (systems[0], system))
        if test["gain"] > 0 and abs(after - before) > _NOTABLE_LENGTH:
            yield (
                f"The gain of {system.name} comes with a change of the length ratio from {before:.3f} to "
                f"{after:.3f}. Part of it may be due to length alone."
            )
    for system in systems:
        if system.repeats_itself:
            yield f"All seeds of {system.name} gave the same translations, so they hide its variance."
        if trusted := dict.fromkeys(name for run in system.runs for name in run.trusted):
            yield (
                f"{system.name} was run with trust_cache=true, and other code made these of its stages: "
                f"{', '.join(trusted)}."
            )
