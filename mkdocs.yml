site_name: velsweep
site_description: 1-D Vp and Vp/Vs models for local earthquakes, with no starting model
site_dir: build/site
use_directory_urls: false # so that the pages open straight from the disk

theme:
  name: readthedocs
  highlightjs: false # it would be fetched from another host
extra_css: [style.css]

nav:
  - Overview: index.md
  - Tutorial: tutorial.md
  - Finding a model:
      - explore.md
      - getting-started.md
      - sweeping.md
      - cluster.md
      - refine.md
      - sample.md
      - wadati.md
  - Three dimensions:
      - tomography.md
      - tomography-methods.md
      - appraise.md
  - Using it:
      - queries.md
      - report.md
      - locate.md
      - export.md
  - Look-up:
      - input.md
      - settings.md
      - selection.md
      - store.md
      - api.md
  - Background:
      - method.md
      - method-sampling.md
      - method-3d.md
      - performance.md
      - architecture.md
      - references.md

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            preload_modules: [explorer]
            extensions: [scripts/parameter_types.py]
            docstring_style: numpy
            docstring_section_style: list
            filters: ["!^_"]
            heading_level: 3
            members_order: source
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_source: false
