"""Raw text as people type it: its tokens, spacing, sentences and case, and the spans that are copied whole."""
