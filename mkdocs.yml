site_name: varqc
site_description: Variational analysis with quality control built in
use_directory_urls: false  # so that the site can be read from a folder, with no server
exclude_docs: |
  *.py
  __pycache__/
hooks: [docs/hooks.py]
watch: [README.md, CHANGELOG.md, notebooks, varqc]

theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - admonition
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3
      # Headings get the anchors that a code host gives them.
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            show_root_heading: true
            show_source: false
            separate_signature: true
            show_bases: false
            merge_init_into_class: true
            members_order: source
            filters: ["!^_", "^__call__$"]
            docstring_section_style: list
            docstring_options: {warn_missing_types: false, warn_unknown_params: false}

nav:
  - Home: index.md
  - Tasks:
      - from-files.md
      - tutorial.md
      - batches.md
      - gpu.md
      - gradients.md
      - covariances.md
      - quality-control.md
      - estimation.md
      - diagnostics.md
      - recipes.md
  - Notebooks: notebooks/  # hooks.py lists the pages of this folder, and of api/
  - Methods:
      - minimisation.md
      - leave-one-out.md
      - checks.md
      - operators.md
      - posterior.md
      - quantities.md
      - extending.md
  - Reference:
      - glossary.md
      - command-line.md
      - settings.md
      - files.md
      - report.md
      - conventions.md
      - reference.md
      - figures.md
      - papers.md
      - changelog.md
      - contributing.md
  - API: api/
