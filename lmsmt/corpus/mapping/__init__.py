"""Between the tokens of a text and the words that the models see.

The models see a word in its usual case, and a stand-in for a span that is copied. There is one word for each
token, so links and trees hold for both. Tokenisers other than the reversible ones give the words at once.
"""

from lmsmt.corpus.mapping.mapping import TextMapping

__all__ = ["TextMapping"]
