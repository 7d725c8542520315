"""Models that others have trained, through the library transformers, which is an optional extra."""
