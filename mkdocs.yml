site_name: specgp
nav:
  - index.md
  - model.md
  - noise.md
  - fit.md
  - events.md
  - fit-model.md
  - search.md
  - files.md
  - space.md
  - calibration.md
  - performance.md
  - paper.md
  - cluster.md
  - api.md
  - migrating.md
  - troubleshooting.md
  - architecture.md
theme: readthedocs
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
            docstring_options: {warn_unknown_params: false}
            filters: ["!^_"]
            inherited_members: false
            merge_init_into_class: true
            show_bases: false
            show_root_heading: true
            show_signature_annotations: false
            show_source: false
