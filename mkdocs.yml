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
  - Tutorial: tutorial.md
  - In one step: compare.md
  - Glossary: glossary.md
  - Recordings: [ingest.md, formats.md, simulator.md]
  - Studies: [studies.md, response.md, montage.md, methods.md, rhythms.md, significance.md, cohorts.md, classify.md, classifiers.md, speller.md]
  - Results: [results.md, report.md]
  - Running at scale: [clusters.md, deploy/README.md]
  - Windows and macOS: systems.md
  - Any files: [ncd.md, trees.md]
  - Measured: [paper.md, performance.md]
  - Reference: [api.md, development.md]
