"""The program behind comet_metric.py. It runs in COMET's environment, and takes the name of a model."""

import json
import sys


def main() -> None:
    answers, sys.stdout = sys.stdout, sys.stderr  # What the libraries print must not be taken for an answer.
    import torch
    from comet import download_model, load_from_checkpoint

    model = load_from_checkpoint(download_model(sys.argv[1]))
    for line in sys.stdin:
        scores = model.predict(json.loads(line), batch_size=32, gpus=int(torch.cuda.is_available())).scores
        print(json.dumps([100 * each for each in scores]), file=answers, flush=True)


if __name__ == "__main__":
    main()
