# The manual: uv run --group docs mkdocs build
site_name: napari-lscut
strict: true
use_directory_urls: false
exclude_docs: "*.py*"
hooks: [docs/hooks.py]
validation: {omitted_files: warn, unrecognized_links: warn, anchors: warn}

theme:
  name: material
  font: false
  features: [navigation.tabs, navigation.footer, content.code.copy]
  palette:
    - {media: "(prefers-color-scheme: light)", scheme: default, primary: blue grey}
    - {media: "(prefers-color-scheme: dark)", scheme: slate, primary: blue grey}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [src]
          options:
            docstring_style: numpy
            docstring_section_style: list
            merge_init_into_class: true
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            separate_signature: true
            line_length: 90

markdown_extensions:
  - toc: {permalink: true, toc_depth: 3}
  - pymdownx.superfences
  - pymdownx.arithmatex: {generic: true}

nav:
  - Home:
      - index.md
      - install.md
  - Tutorials:
      - tutorials/plugin.md
      - tutorials/study.md
      - tutorials/brainweb.md
      - tutorials/scripting.md
  - Tasks:
      - In the widget:
          - tasks/open.md
          - tasks/point.md
          - tasks/correct.md
          - tasks/finish.md
          - tasks/study.md
      - In Python and on the command line:
          - tasks/segment.md
          - tasks/correct-in-python.md
          - tasks/learn.md
          - tasks/batch.md
          - tasks/export.md
          - tasks/measure.md
          - tasks/mask.md
  - Reference:
      - reference/python.md
      - reference/commands.md
      - reference/settings.md
      - reference/formats.md
      - reference/geometry.md
      - reference/dicom.md
      - reference/microscopy.md
      - reference/study-files.md
      - reference/limits.md
  - Method:
      - method/cut.md
      - method/network.md
      - method/models.md
      - method/large-scans.md
  - Evidence:
      - evidence/accuracy.md
      - evidence/studies.md
      - evidence/speed.md
      - evidence/published.md
      - evidence/solvers.md
      - evidence/benchmarks.md
  - Contributing: architecture.md
