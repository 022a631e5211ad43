site_name: vaxjax
site_description: A differentiable simulator for vaccination, behaviour and restriction policy.
site_dir: build/site
use_directory_urls: false
strict: true
exclude_docs: _tools/
not_in_nav: |
  *.py.md
  *.toml.md
  *.cff.md
hooks: [docs/_tools/site.py]
validation:
  anchors: warn
  unrecognized_links: warn

theme:
  name: material
  font: false # Nothing is loaded from another host.
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight]

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: null
            heading_level: 3
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
            filters: ["!^_"]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - tables
  - toc: { permalink: true }

nav:
  - README.md
  - Methods:
      - methods/solver.md
  - Studies:
      - benchmarks/speed/README.md
  - Reference:
      - reference/python.md
  - architecture.md
