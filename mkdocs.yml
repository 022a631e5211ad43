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
  omitted_files: warn
  unrecognized_links: warn

theme:
  name: material
  font: false # Nothing is loaded from another host.
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight, toc.integrate]

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: null
            heading_level: 3
            inherited_members: true
            members_order: source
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
  - toc: { permalink: true, toc_depth: 3 }

nav:
  - Start:
      - Contents: README.md
      - tutorial.md
      - gallery.md
      - other-tools.md
  - Build a model:
      - guides/own-model.md
      - guides/axes.md
      - guides/schedules.md
      - guides/events.md
      - guides/own-region.md
  - Study a model:
      - guides/explore.md
      - guides/sweeps.md
      - guides/thresholds.md
      - guides/sensitivity.md
      - guides/stochastic.md
      - guides/gradients.md
      - guides/clusters.md
  - Fit and forecast:
      - guides/read-data.md
      - guides/fit.md
      - guides/check-a-fit.md
      - guides/drift.md
      - guides/reporting.md
      - guides/forecast.md
      - guides/fit-by-label.md
      - guides/many-fits.md
      - guides/abc.md
  - Decide:
      - guides/counterfactuals.md
      - guides/policy.md
      - guides/uncertain-policy.md
      - guides/rules.md
      - guides/rollouts.md
      - guides/results.md
  - The published models:
      - two_strain: models/two_strain.md
      - age_priority: models/age_priority.md
      - compliance: models/compliance.md
      - vaccine_pass: models/vaccine_pass.md
      - critical_care: models/critical_care.md
  - Methods:
      - methods/solver.md
      - methods/sweeps.md
      - methods/calibration.md
      - methods/laplace.md
      - methods/forecasting.md
      - methods/stochastic.md
      - methods/optimisation.md
  - Measured results:
      - inference/README.md
      - inference/forecasts.md
      - benchmarks/README.md
      - benchmarks/calibration/README.md
      - benchmarks/speed/README.md
  - Reference:
      - reference/python.md
      - reference/model.md
      - reference/commands.md
      - reference/scenarios.md
      - reference/keys.md
      - reference/data.md
      - reference/regions.md
      - reference/fit.md
      - reference/optimise.md
      - reference/results.md
  - The project:
      - CHANGELOG.md
      - CONTRIBUTING.md
      - architecture.md
