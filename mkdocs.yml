# `python scripts/run.py docs` builds the manual into site/.
site_name: bci-stream
use_directory_urls: false
theme:
  name: readthedocs
  highlightjs: false # It would be fetched from the internet.
extra_css: [site.css]
hooks: [scripts/site_pages.py]
markdown_extensions:
  - pymdownx.superfences
  - toc:
      permalink: true
validation:
  anchors: warn
  omitted_files: warn
  unrecognized_links: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_section_style: list
            heading_level: 2
            members_order: source
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
nav:
  - Overview: index.md
  - Run an experiment: [tutorial.md, amplifiers.md, live.md, learning.md, commands.md]
  - Work with recordings: [replay.md, competitions.md, benchmarking.md, features.md, states.md, formats.md, archive.md]
  - Program it: [python.md, examples.md, reference.md, configuration.md]
  - Look it up: [glossary.md, method.md, results.md, performance.md, changelog.md, contributing.md]
