# A fine-tuned multilingual encoder over source and translation. It also tags gaps and source words.
name: pretrained
