"""Raw text as people type it: tokens, spacing, sentences, case, and the spans that are copied whole."""
