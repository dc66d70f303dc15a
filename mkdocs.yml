site_name: rtsync
site_description: Real-time EEG phase synchrony
use_directory_urls: false  # So that the site also opens from the disk.
theme:
  name: material
  font: false  # The site needs no network.
  features: [navigation.sections, content.code.copy]
hooks: [tools/reference.py]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            heading_level: 3
            members_order: source
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
markdown_extensions:
  - pymdownx.superfences
  - toc:
      permalink: true
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}  # The anchors that a repository's host makes.
validation:
  anchors: warn
  omitted_files: warn
  unrecognized_links: warn
