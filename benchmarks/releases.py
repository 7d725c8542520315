"""The decoding speed of this checkout against another, and against a peer, on a system's development set.

Each decoder has one thread. They take turns, and a speed is the median of the rounds, in source words per CPU
second. Every round opens the system afresh, and loading is left out. `search` times tokenised sentences in
and translations out. `command` times `lmsmt translate` from file to file. `raw text` times what
that command does beside the search: lines to the models' words, and the translations' words to lines.
"""

import argparse
import json
import os
import subprocess
import sys
import time
from collections import defaultdict
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

import sacrebleu
from measuring import print_header, print_row, translate

_WARMING_WORDS = 2500  # So many make lmsmt load its compiled kernels.


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("system", type=Path, help="a system that both checkouts can open")
    parser.add_argument("--against", type=Path, required=True, help="the other checkout")
    parser.add_argument("--search", type=json.loads, default={}, help="options for this checkout, as JSON")
    parser.add_argument("--nbest", type=int, default=1)
    parser.add_argument("--lines", type=int, help="how many sentences to translate; unset, all")
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--only-search", action="store_true")
    parser.add_argument(
        "--peer",
        nargs=2,
        metavar=("COMMAND", "FILE"),
        help="a command with {input} and {output}, and its input",
    )
    return parser.parse_args()


def cpu_seconds(work) -> float:
    start = time.process_time()
    work()
    return time.process_time() - start


def raw_seconds(system, lines: list[str], found: list) -> float:
    from lmsmt.system.written import written_list

    def work() -> None:
        for line, own in zip(lines, found, strict=True):
            source = system.words_of(line)
            if hasattr(system.mapping, "finisher"):
                system.mapping.finisher(source)(own[0].words, own[0].links)
            else:  # Version 0.2.0 makes tokens first.
                system.text(written_list(system.mapping, source, own)[0])

    return cpu_seconds(work)


def serve() -> None:
    """In a process of one checkout: do a round for each request on standard input, and answer with a line."""
    import lmsmt

    def command(lines: list[str]) -> None:
        with TemporaryDirectory() as folder:
            Path(folder, "in").write_text("".join(f"{line}\n" for line in lines), encoding="utf-8")
            options = [f"search.{name}={json.dumps(value)}" for name, value in search.items()]
            options += [f"nbest={nbest}", f"nbest_output={folder}/lists"] * (nbest > 1)
            files = f"system={directory}", f"input={folder}/in", f"output={folder}/out"
            lmsmt.command("translate", *files, *options, "device=cpu", "threads=1", "quiet=true")

    def load():
        return lmsmt.System.load(directory, device="cpu", threads=1, search=search)

    answer = {}
    for request in sys.stdin:
        directory, search, nbest, lines, only_search = json.loads(request)
        if not answer:
            system = load()
            sentences = list(map(system.words_of, lines))
            words = sum(map(len, sentences))
            system.decoder.decode(sentences[: 1 + len(lines) * _WARMING_WORDS // words], nbest)
            answer = {"words": words, "text": system.translate(lines), "seconds": {}}
        decoder = load().decoder
        answer["seconds"]["search"] = cpu_seconds(lambda: decoder.decode(sentences, nbest))  # noqa: B023
        if not only_search:
            answer["seconds"]["raw text"] = raw_seconds(load(), lines, decoder.decode(sentences, nbest))
            loading = min(cpu_seconds(lambda: command(lines[:1])) for _ in range(2))  # noqa: B023
            answer["seconds"]["command"] = cpu_seconds(lambda: command(lines)) - loading  # noqa: B023
        print(json.dumps(answer), flush=True)


def start_server(checkout: Path) -> subprocess.Popen:
    # These are the settings with which the program `lmsmt` starts.
    environment = {"PYTHONPATH": str(checkout.resolve()), "OMP_NUM_THREADS": "1", "THP_MEM_ALLOC_ENABLE": "1"}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    return subprocess.Popen([sys.executable, __file__, "--serve"], env=os.environ | environment, **pipes)


def main() -> None:
    arguments = parse_arguments()
    stage = json.loads((arguments.system / "system.json").read_text())["dev"]
    dev = json.loads((arguments.system / "stages" / stage / "text.json").read_text(encoding="utf-8"))
    lines, references = (
        dev["source"][: arguments.lines],
        [each[: arguments.lines] for each in dev["references"]],
    )
    servers = {"other": start_server(arguments.against), "this": start_server(Path(__file__).parents[1])}

    seconds, answers = defaultdict(list), {}
    for _ in range(arguments.rounds):
        for name, server in servers.items():
            search = arguments.search if name == "this" else {}
            request = [str(arguments.system), search, arguments.nbest, lines, arguments.only_search]
            print(json.dumps(request), file=server.stdin, flush=True)
            answers[name] = json.loads(server.stdout.readline())
            for kind, taken in answers[name]["seconds"].items():
                seconds[name, kind].append(taken)
        if arguments.peer:
            command, path = arguments.peer
            own = Path(path).read_text(encoding="utf-8").splitlines()[: arguments.lines]
            whole, loading = (translate(command, each)[0].cpu_seconds for each in (own, own[:1]))
            seconds["peer", "command"].append(whole - loading)

    print_header("Decoder", "Timed", "Dev BLEU", "Words/s", "Slowest and fastest round")
    for (name, kind), taken in seconds.items():
        text = answers.get(name, {}).get("text")
        bleu = f"{sacrebleu.corpus_bleu(text, references, force=True).score:.2f}" if text else ""
        speeds = [answers["this"]["words"] / each for each in taken]
        print_row(name, kind, bleu, f"{median(speeds):,.0f}", f"{min(speeds):,.0f} to {max(speeds):,.0f}")
    for server in servers.values():
        server.communicate()


if __name__ == "__main__":
    serve() if sys.argv[1:] == ["--serve"] else main()
