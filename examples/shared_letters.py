"""Do phrase pairs that look alike, as names and loan words do, deserve a bonus?"""

from difflib import SequenceMatcher

import torch

from lmsmt.features import RuleFeature, register


@register("shared_letters")
class SharedLetters(RuleFeature):
    def score_rules(self, source, options):
        spans = zip(options.sentence.tolist(), options.start.tolist(), options.end.tolist(), strict=True)
        likeness = [
            SequenceMatcher(None, " ".join(source.tokens[sentence][start:end]), " ".join(words)).ratio()
            for (sentence, start, end), words in zip(spans, source.strings(options.target.words), strict=True)
        ]
        return torch.tensor(likeness, device=options.start.device)[:, None]
