"""What is counted from a corpus: word links, phrase tables and grammars, and n-gram models."""
