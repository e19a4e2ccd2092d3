site_name: licjax
theme: readthedocs
strict: true
use_directory_urls: false
hooks: [docs/hooks.py]
validation:
  omitted_files: warn
  anchors: warn
  unrecognized_links: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            show_root_heading: true
            show_source: false
            show_bases: false
            show_signature_annotations: false
            members_order: source
            filters: ["!^_", "^__call__$"]
nav:
  - README.md
  - Using:
      - docs/compressing.md
      - docs/images.md
      - CHANGELOG.md
  - Research:
      - docs/tutorial.md
      - docs/models-of-your-own.md
      - docs/training.md
      - docs/evaluation.md
      - docs/scaling.md
      - docs/compressai.md
  - Results:
      - docs/models.md
      - docs/experiments.md
      - docs/performance.md
      - licjax/weights/papers.md
      - licjax/weights/photo.md
      - licjax/weights/photo1.md
      - licjax/weights/lossless.md
      - licjax/weights/jpeg.md
      - licjax/weights/lossless1.md
      - licjax/weights/lee_context1.md
  - Inside:
      - docs/architecture.md
      - docs/format.md
      - docs/glossary.md
  - Reference:
      - docs/reference/licjax.md
      - docs/reference/functional.md
      - docs/reference/models.md
      - docs/reference/entropy.md
      - docs/reference/layers.md
      - docs/reference/quickstart.md
      - docs/reference/shipped.md
      - docs/reference/training.md
      - docs/reference/sweeps.md
