"""BLEU and model score against speed, for lmsmt over beam sizes and for any other decoders.

Each decoder runs as a command on one thread: on a short text, which gives its loading time, and on the
test set followed by other distinct sentences. Speed is source words per second of the difference, in CPU
seconds, or in wall seconds on a GPU. The decoders take turns, and a speed is the median of the rounds.
All text must be tokenised.
"""

import argparse
import shlex
from dataclasses import dataclass
from itertools import accumulate
from pathlib import Path
from statistics import fmean, median

import sacrebleu
from measuring import distinct_sentences, lmsmt_command, print_header, print_row, translate

_FEW = 2500  # So many words make lmsmt load its compiled kernels, which is no part of decoding.


@dataclass(frozen=True)
class Entrant:
    series: str
    setting: str
    command: str
    is_ours: bool = False


@dataclass(frozen=True)
class Round:
    output: list[str]
    speed: float
    loading: float
    peak_megabytes: float


@dataclass(frozen=True)
class Result:
    entrant: Entrant
    bleu: float
    model_score: float | None
    speed: float


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("system")
    parser.add_argument("--source", type=Path, required=True, help="the sentences that are scored")
    parser.add_argument("--reference", type=Path, required=True)
    parser.add_argument("--more", type=Path, nargs="*", default=[], help="source text to fill up with")
    parser.add_argument("--words", type=int, default=100_000, help="how many words are timed")
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--beams", type=int, nargs="*", default=[3, 6, 12, 24])
    parser.add_argument("--tensor-beams", type=int, nargs="*", default=[], help="without compiled kernels")
    parser.add_argument(
        "--options", action="append", default=[], help="a further run, as 'search.beam=5 ...'"
    )
    parser.add_argument(
        "--peer",
        nargs=2,
        action="append",
        default=[],
        metavar=("NAME", "COMMAND"),
        help="a shell command with {input} and {output}. Names such as A/100 and A/1000 form a curve",
    )
    parser.add_argument("--device", default="cpu")
    parser.add_argument("--plot", type=Path, help="draw the curves into this file; needs matplotlib")
    return parser.parse_args()


def entrants(arguments: argparse.Namespace) -> list[Entrant]:
    def ours(series: str, options: str, environment: str = "") -> Entrant:
        fixed = f"system={arguments.system}", f"device={arguments.device}", "threads=1", "input={input}"
        command = lmsmt_command("translate", *fixed, *shlex.split(options), "output={output}")
        return Entrant(series, options.replace("search.", ""), environment + command, is_ours=True)

    return [
        *(ours("lmsmt", f"search.beam={beam}") for beam in arguments.beams),
        *(
            ours("lmsmt, tensors only", f"search.beam={beam}", "LMSMT_COMPILED=0 ")
            for beam in arguments.tensor_beams
        ),
        *(ours("lmsmt, other options", options) for options in arguments.options),
        *(Entrant(*name.partition("/")[::2], command) for name, command in arguments.peer),
    ]


def mean_model_score(entrant: Entrant, scored: list[str]) -> float | None:
    """Only lmsmt tells it. Finding it also fills Numba's cache before anything is timed."""
    if not entrant.is_ours:
        return None
    _, entries = translate(f"{entrant.command} output=/dev/null nbest=1 nbest_output={{output}}", scored)
    return fmean(float(entry.split("|||")[3]) for entry in entries)


def one_round(entrant: Entrant, timed: list[str], clock: str) -> Round:
    few = next(
        at for at, words in enumerate(accumulate(len(line.split()) for line in timed), 1) if words >= _FEW
    )
    loading = getattr(translate(entrant.command, timed[:few])[0], clock)
    usage, output = translate(entrant.command, timed)
    if len(output) != len(timed):
        raise SystemExit(f"{entrant.series} wrote {len(output)} lines for {len(timed)}.")
    speed = sum(len(line.split()) for line in timed[few:]) / (getattr(usage, clock) - loading)
    return Round(output, speed, loading, usage.peak_megabytes)


def summarize(
    entrant: Entrant, rounds: list[Round], references: list[str], model_score: float | None
) -> Result:
    output, speeds = rounds[0].output[: len(references)], [each.speed for each in rounds]
    bleu = sacrebleu.corpus_bleu(output, [references], tokenize="none", force=True).score
    print_row(
        entrant.series,
        entrant.setting,
        f"{bleu:.1f}",
        "" if model_score is None else f"{model_score:.4f}",
        f"{median(speeds):,.0f}",
        f"{min(speeds):,.0f} to {max(speeds):,.0f}",
        f"{median(each.loading for each in rounds):.1f}",
        f"{max(each.peak_megabytes for each in rounds):.0f}",
    )
    return Result(entrant, bleu, model_score, median(speeds))


def plot(results: list[Result], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(10, 3.8), layout="constrained")
    for axes, field, title in zip(
        figure.subplots(1, 2), ("bleu", "model_score"), ("BLEU", "mean model score"), strict=True
    ):
        for series in dict.fromkeys(each.entrant.series for each in results):
            points = [
                each for each in results if each.entrant.series == series and getattr(each, field) is not None
            ]
            speeds, values = [each.speed for each in points], [getattr(each, field) for each in points]
            axes.plot(speeds, values, "o-", label=series)
            for each in points:
                place = each.speed, getattr(each, field)
                axes.annotate(
                    each.entrant.setting.removeprefix("beam="),
                    place,
                    (3, 4),
                    textcoords="offset points",
                    fontsize=8,
                )
        axes.set(xlim=0, xlabel="source words per second (labels: beam or pop limit)", ylabel=title)
    figure.axes[0].legend(fontsize=8)
    figure.savefig(path, dpi=90)


def main() -> None:
    arguments = parse_arguments()
    scored, references = (
        path.read_text(encoding="utf-8").splitlines() for path in (arguments.source, arguments.reference)
    )
    timed = scored + distinct_sentences(arguments.more, arguments.words, excluding=scored)
    clock = "cpu_seconds" if arguments.device == "cpu" else "wall_seconds"
    model_scores = {entrant: mean_model_score(entrant, scored) for entrant in entrants(arguments)}
    rounds = {entrant: list[Round]() for entrant in model_scores}
    for _ in range(arguments.rounds):
        for entrant, own in rounds.items():
            own.append(one_round(entrant, timed, clock))
    print_header("Decoder", "Search", "BLEU", "Model score", "Words/s", "Range", "Loading (s)", "Peak (MB)")
    results = [summarize(entrant, own, references, model_scores[entrant]) for entrant, own in rounds.items()]
    if arguments.plot:
        plot(results, arguments.plot)


if __name__ == "__main__":
    main()
