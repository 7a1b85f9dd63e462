site_name: mhdc
site_description: Estimate a regression for a site that never measured the response, from sites that did
strict: true
theme:
  name: readthedocs
  highlightjs: false
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
nav:
  - index.md
  - Analysis:
      - tutorial.md
      - recipes.md
      - reading.md
      - effects.md
      - groups.md
      - published.md
      - missing.md
      - backtest.md
      - simulate.md
      - equations.md
  - Networks:
      - network.md
      - by-files.md
      - stewards.md
      - deploy.md
  - Reference:
      - study-file.md
      - files.md
      - commands.md
      - python.md
      - results.md
  - Background:
      - method.md
      - transport.md
      - accuracy.md
      - speed.md
      - memory.md
      - architecture.md
