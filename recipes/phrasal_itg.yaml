# The comparisons of Gascó i Mora 2008, chapter 6, and the grammar as a soft feature beside the baseline.
defaults:
  - baseline
  - _self_

variants:
  # Gascó i Mora's system: one parse, phrases from ITG parses, and the grammar as the only reordering model.
  ergodic_0: &thesis
    flat: null
    distortion: null
    boundary_words: null
    itg_tree: {preterminals: 1, estimation: viterbi, iterations: 0}
    phrases: {extraction: itg}
    search: {recombination: unicity, max_inversion: null}
  ergodic_1: {<<: *thesis, itg_tree: {preterminals: 1, estimation: viterbi, iterations: 1}}
  ergodic_2: {<<: *thesis, itg_tree: {preterminals: 1, estimation: viterbi, iterations: 2}}
  inside_outside: &estimated {<<: *thesis, itg_tree: {}}
  bracketed: {<<: *thesis, itg_tree: {preterminals: 1, estimation: viterbi, iterations: 2, brackets: true}}
  linguistic: &trees {<<: *thesis, itg_tree: {grammar: linguistic, iterations: 2}}
  linguistic_links: {<<: *trees, phrases: {}}
  linguistic_own: {<<: *trees, phrases: {extraction: linguistic, grammar: {iterations: 2}}}

  # Phrase tables and recombination.
  itg_phrases: {phrases: {extraction: itg}}
  unicity: &usual {<<: *estimated, phrases: {}}
  none: {<<: *usual, search: {recombination: none, max_inversion: null}}
  sum: {<<: *usual, search: {recombination: sum, max_inversion: null}}

  soft_ergodic: {itg_posteriors: {symbols: 7, iterations: 15, sentences: 5000}}
  soft_linguistic: {itg_posteriors: {grammar: linguistic, iterations: 2}}

optional_variants: [bracketed, linguistic, linguistic_links, linguistic_own, soft_linguistic]
