"""The BTG chart: CKY over a batch of sentences, and its pruning."""
