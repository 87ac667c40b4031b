site_name: Tiltwright
site_dir: build/site
strict: true
hooks: [scripts/site_pages.py]
validation: {anchors: warn, omitted_files: warn}
theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy, search.highlight]
markdown_extensions: [tables, pymdownx.superfences]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [src]
          options: {show_root_heading: true, show_source: false, members: false, show_bases: false}
nav:
  - index.md
  - Guides: [tutorial.md, walk-throughs.md, window.md, verdict.md, x-ray.md, ctf.md, acquisition.md, clusters.md]
  - Reference:
      - auto.md
      - methods.md
      - preparation.md
      - reconstruction.md
      - formats.md
      - geometry.md
      - command-line.md
      - api.md
      - signatures.md
      - project-file.md
      - glossary.md
      - benchmarks.md
      - real-data.md
  - For developers: [extending.md, contributing.md, architecture.md]
