"""How many of the source's numbers and capitalised words does a translation keep, if its reference does?"""

from lmsmt.metrics import Metric, register


@register("names_kept")
class NamesKept(Metric):
    needs_source = True

    def count(self, sentence, translation):
        words = self.text.split(self.text.sources[sentence])
        names = {word for word in words if word[0].isupper() or word[0].isdigit()}
        wanted = names & set(self.text.tokens[sentence][0])
        return len(wanted & set(self.text.split(translation))), len(wanted)

    def score(self, totals):
        return 100 * totals[..., 0] / totals[..., 1].clip(min=1)
