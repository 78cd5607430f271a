site_name: ncdcluster
site_description: Find event-related structure in EEG by compression
site_dir: build/site
# So that the site also opens from disk.
use_directory_urls: false
hooks: [docs/hooks.py]
exclude_docs: |
  hooks.py
  __pycache__/

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections]
extra:
  generator: false

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true, toc_depth: 3 }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            heading_level: 3
            filters: ["!^_"]
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_source: false

nav:
  - Overview: index.md
  - Getting started: [tutorial.md, compare.md, rhythms.md, cohorts.md, glossary.md]
  - Recordings: [ingest.md, formats.md, simulator.md]
  - Studies: [studies.md, response.md, montage.md, classify.md, classifiers.md, speller.md, methods.md, significance.md]
  - Results: [report.md, results.md]
  - Running: [clusters.md, deploy/README.md, systems.md]
  - Any files: [ncd.md, trees.md]
  - Measured: [accuracy.md, false-positives.md, paper.md, performance.md]
  - Reference: [api.md, development.md]
