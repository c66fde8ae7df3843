site_name: gpmr-cy
theme: readthedocs
validation:
  anchors: warn
markdown_extensions:
  - pymdownx.snippets:
      check_paths: true
  - pymdownx.superfences
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_options: {warn_unknown_params: false, warn_missing_types: false}
            show_root_heading: true
            show_source: false
            merge_init_into_class: true
            inherited_members: true
            members_order: source
            filters: ["!^_"]
nav:
  - index.md
  - installing.md
  - tutorial.md
  - recipes.md
  - mathematics.md
  - block-form.md
  - one-matrix.md
  - direct.md
  - adapting.md
  - preconditioning.md
  - factorising.md
  - sequences.md
  - stopping.md
  - accuracy.md
  - methods.md
  - precision.md
  - gradients.md
  - gpu.md
  - mpi.md
  - command-line.md
  - files.md
  - migrating.md
  - performance.md
  - paper.md
  - architecture.md
  - life-of-a-solve.md
  - api.md
