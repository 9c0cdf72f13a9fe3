# `make docs` builds this site into build/site/.
site_name: bifkit
site_dir: build/site
use_directory_urls: false
hooks: [tools/site_hooks.py]

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.footer, navigation.sections]

markdown_extensions:
  - pymdownx.superfences
  - toc: { permalink: true }

validation:
  omitted_files: warn
  anchors: warn

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_options: { warnings: false }
            filters: ["!^_"]
            inherited_members: true
            show_bases: false
            show_root_heading: true
            show_root_full_path: false
            show_source: false

nav:
  - Start:
      - Overview: index.md
      - Tutorial: tutorial.md
      - gallery.md
      - switching-tools.md
      - upgrading.md
  - Models:
      - language.md
      - python-functions.md
      - matlab.md
      - xpp.md
      - sbml.md
      - large-systems.md
  - Analysis:
      - diagrams.md
      - planes.md
      - explorer.md
      - bifurcations.md
      - stops.md
      - equilibria.md
      - simulation.md
  - Epidemics:
      - epidemic-paper.md
      - epidemiology.md
      - age-structure.md
      - studies.md
  - Output:
      - plots.md
      - files.md
      - command-line.md
  - Reference:
      - api.md
      - reference/bifkit.md
      - reference/epi.md
      - systems.md
  - Inside:
      - methods.md
      - validation.md
      - performance.md
      - architecture.md
