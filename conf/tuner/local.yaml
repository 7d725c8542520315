# Weights of its own for each sentence, learnt from similar training sentences.
name: local
