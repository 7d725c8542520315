site_name: lmsmt
site_description: Linguistically motivated statistical machine translation in PyTorch
site_dir: build/site
strict: true
use_directory_urls: false  # The pages then open from the disk too. Only the search needs a server.

theme:
  name: material
  font: false
  features: [navigation.tabs, navigation.footer, content.code.copy]

extra_css: [style.css]

hooks:
  - website/examples.py
  - website/options.py

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            members_order: source
            separate_signature: true
            show_signature_annotations: true
            show_attribute_values: true
            filters: ["!^_"]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true}

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - Guide:
      - index.md
      - guide/start.md
      - guide/walkthrough.md
      - guide/tutorial.md
      - guide/experiments.md
      - guide/training.md
      - guide/rescoring.md
      - guide/small.md
      - guide/discriminative.md
      - guide/code.md
  - Reference:
      - reference/commands.md
      - reference/corpus.md
      - reference/raw-text.md
      - reference/annotations.md
      - reference/formats.md
      - reference/scores.md
      - reference/report.md
      - reference/clusters.md
      - reference/rescoring.md
      - reference/tools.md
      - reference/moses.md
      - reference/features.md
      - reference/plugins.md
      - reference/architecture.md
      - reference/contributing.md
      - reference/upgrading.md
      - reference/glossary.md
  - Models:
      - The baseline:
          - models/overview.md
          - models/alignment.md
          - models/sequences.md
          - models/search.md
          - models/stack.md
          - models/tuning.md
      - Linguistic models:
          - models/reordering.md
          - models/bracketing.md
          - models/two-neighbor.md
          - models/selection.md
          - models/topics.md
          - models/errors.md
          - models/parser.md
          - models/preordering.md
          - models/itg.md
      - Other systems:
          - models/gaps.md
          - models/bayesian.md
          - models/channel.md
          - models/factors.md
          - models/pretrained.md
  - Results:
      - results/README.md
      - results/quality.md
      - results/linguistic.md
      - results/networks.md
      - results/small.md
      - results/speed.md
      - results/gpu.md
      - results/pretrained.md
      - results/systems.md
      - results/publications.md
  - API:
      - api/index.md
      - api/commands.md
      - api/options.md
      - api/built-in.md
      - api/system.md
      - api/features.md
      - api/plugins.md
