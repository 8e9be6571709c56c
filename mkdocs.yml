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
  - Do: [own-agent.md, critics.md, dials.md, separable.md, rules.md, tuning.md, aids.md, real-days.md, experiments.md, offline.md, functional.md, your-site.md, contributing.md]
  - Learn: [ideas.md, tutorial.md, measured-sites.md, markets.md]
  - Look up:
      - Tasks:
          - All tasks: tasks.md
          - tasks/day.md
          - tasks/solar-only.md
          - tasks/deterministic.md
          - tasks/month.md
          - tasks/store.md
          - tasks/two-peaks.md
          - tasks/homes.md
          - tasks/plants.md
          - tasks/generated.md
          - tasks/day-ahead.md
          - tasks/spot.md
          - tasks/top-three.md
          - tasks/sources.md
      - leaderboard.md
      - environments.md
      - scoring.md
      - agents.md
      - optimum.md
      - tariffs.md
      - files.md
      - speed.md
      - API reference: [api/batt_env.md, api/dp_baseline.md, api/agents.md]
