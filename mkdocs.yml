# `make docs` builds this site into build/site. docs/site_hooks.py adds the README, the scripts and the notebooks to it.
site_name: mmcell
site_dir: build/site
use_directory_urls: false
strict: true
exclude_docs: |
  *.py
  __pycache__/
hooks: [docs/site_hooks.py]
extra_css: [site.css]

theme:
  name: material
  font: false # so that no page asks the network for one
  features: [navigation.sections, navigation.footer, content.code.copy, search.highlight]

plugins: [search]

markdown_extensions:
  - tables
  - toc: { permalink: true }
  - pymdownx.highlight
  - pymdownx.superfences
  - pymdownx.arithmatex: { generic: true }

validation:
  omitted_files: warn
  anchors: warn
  unrecognized_links: warn

nav:
  - Home: index.md
  - Learn:
      - Tutorial: tutorial.md
      - Background: background.md
      - Notebooks: project/analysis/README.md
  - Use:
      - How-to guides: guides.md
      - Sweeps: sweeps.md
      - Plug-ins: plugins.md
      - Channel and walk files: formats.md
      - Scripts: project/scenarios/README.md
  - The model:
      - Overview: model.md
      - What knowledge costs: costs.md
      - Polarisations and layers: layers.md
      - TDD, beam sweeping and hardware: tdd.md
      - Predictive feedback: predictive.md
      - NR codebooks: codebooks.md
      - The standard channel: standard-channel.md
      - Several cells: network.md
  - Evidence:
      - Findings: findings.md
      - Validation: validation.md
      - IMT-2020: imt2020.md
      - The paper: paper.md
      - Performance: performance.md
  - Reference:
      - Scenario keys: scenario.md
      - Logs and plots: logs.md
      - Python API: api.md
      - Architecture: architecture.md

not_in_nav: |
  /project/
