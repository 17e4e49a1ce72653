site_name: pymc-maxid
theme:
  name: material
  font: false
nav:
  - From a file to a map: index.md
  - The ideas: ideas.md
  - Tutorials:
      - From gauges to a design table: tutorials/design.md
      - A trend and a probability ratio: tutorials/trend.md
      - A map, a storm and a catchment: tutorials/rainfall.md
      - A variant in PyMC syntax: tutorials/variant.md
  - Choosing a model: choosing.md
  - Reading data: data.md
  - "Agencies' files and NetCDF": formats.md
  - Return levels in seconds: levels.md
  - Durations and design tables: design.md
  - Places hit together: risk.md
  - Models and priors: models.md
  - Margins first, and the hybrid: hybrid.md
  - Your own variant: custom.md
  - Levels, rarity and maps: prediction.md
  - Diagnostics and plots: diagnostics.md
  - Suspect stations and alarms: stations.md
  - Long runs and clusters: running.md
  - Mathematics: mathematics.md
  - "Laplace's method": laplace.md
  - Beside the paper: paper.md
  - Performance: performance.md
  - Calibration: calibration.md
  - API: api.md
  - Dependencies and platforms: dependencies.md
  - Contributing: contributing.md
  - Adding a family, a basis or a format: extending.md
markdown_extensions:
  - pymdownx.superfences
  - tables
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_options: { warnings: false }
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            inherited_members: true
            heading_level: 3
            filters: ["!^_", "!^(logp|logcdf|icdf|support_point|dist|rv_op|rv_type|move|log_jacobian)$"]
