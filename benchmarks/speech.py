"""N-best lists of a speech recogniser, in the form that `lmsmt rescore alternatives=true` takes as its
source."""

import argparse
import subprocess
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import torch
from scipy.io import wavfile
from scipy.signal import resample_poly
from transformers import GenerationMixin, WhisperForConditionalGeneration, WhisperProcessor

from lmsmt.base.io.escaping import escape
from lmsmt.base.io.text import read_lines
from lmsmt.corpus.plain import detokenized
from lmsmt.corpus.tokenizers import MosesTokenizer

RATE = 16_000


def read_audio(path: Path) -> np.ndarray:
    rate, samples = wavfile.read(path)
    samples = samples.reshape(len(samples), -1).mean(1)
    return resample_poly(samples / max(np.abs(samples).max(), 1e-9), RATE, rate)


def speak(line: str, language: str) -> np.ndarray:
    with TemporaryDirectory() as scratch:
        path, text = Path(scratch) / "line.wav", detokenized(line, language)
        subprocess.run(
            ["espeak-ng", "-v", language, "-s", "150", "-w", path], input=text.encode(), check=True
        )
        return read_audio(path)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    speech = parser.add_mutually_exclusive_group(required=True)
    speech.add_argument("--audio", type=Path, nargs="+", help="a WAV file for each utterance")
    speech.add_argument("--text", type=Path, help="lines for espeak-ng to speak")
    parser.add_argument("--language", default="en")
    parser.add_argument("--model", default="openai/whisper-tiny")
    parser.add_argument("--guesses", type=int, default=5)
    parser.add_argument("--tokenize", action="store_true", help="write lower-cased Moses tokens")
    options = parser.parse_args()
    torch.set_float32_matmul_precision("medium")

    processor = WhisperProcessor.from_pretrained(options.model)
    network = WhisperForConditionalGeneration.from_pretrained(options.model, use_safetensors=True)
    processor.tokenizer.set_prefix_tokens(options.language, "transcribe", predict_timestamps=False)
    start, moses = torch.tensor([processor.tokenizer.prefix_tokens]), MosesTokenizer(options.language)
    sounds = (
        map(read_audio, options.audio)
        if options.audio
        else (speak(line, options.language) for line in read_lines(options.text))
    )
    for number, sound in enumerate(sounds):
        # Whisper's own `generate` is made for long recordings, and repeats its best guess in place of a list.
        found = GenerationMixin.generate(
            network,
            processor(sound, sampling_rate=RATE, return_tensors="pt").input_features,
            decoder_input_ids=start,
            num_beams=options.guesses,
            num_return_sequences=options.guesses,
            max_length=24 + 6 * len(sound) // RATE,
            length_penalty=0.0,
            output_scores=True,
            return_dict_in_generate=True,
        )
        guesses: dict[str, float] = {}
        for text, score in zip(
            processor.batch_decode(found.sequences, skip_special_tokens=True),
            found.sequences_scores.tolist(),
            strict=True,
        ):
            words = moses.tokenize(text.strip().lower()) if options.tokenize else text.split()
            guesses.setdefault(" ".join(map(escape, words)), score)
        for text, score in guesses.items():
            print(f"{number} ||| {text} ||| recognizer= {score:.4f} words= {len(text.split())}", flush=True)


if __name__ == "__main__":
    main()
