site_name: battbench
use_directory_urls: false  # so that the built site also opens from a folder
strict: true
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections]

extra_css: [site.css]

markdown_extensions:
  - pymdownx.escapeall
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            filters: ["!^_", "!^model_"]
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_attribute_values: false
            show_if_no_docstring: true
            show_root_heading: true
            show_signature_annotations: true
            show_source: false

nav:
  - index.md
  - tutorial.md
  - own-agent.md
  - rules.md
  - Benchmark: [measured-sites.md, tasks.md, leaderboard.md, environments.md, functional.md, optimum.md, scoring.md, agents.md, aids.md, experiments.md]
  - Your own problem: [your-site.md, tariffs.md, files.md, separable.md]
  - API reference: [api/batt_env.md, api/dp_baseline.md, api/agents.md]
  - Project: [paper.md, speed.md, contributing.md]
