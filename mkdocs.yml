site_name: bnm_bempp
site_description: The boundary neuron method with random features, as a plugin for bempp-cl
use_directory_urls: false # The built pages can be read from the disk.
theme:
  name: readthedocs
  highlightjs: false # It would come from the network.
extra_css:
  - site.css
nav:
  - index.md
  - tutorial.md
  - gallery.md
  - Guides:
      - acoustics.md
      - loudspeakers.md
      - hrtf.md
      - vibration.md
      - assemblies.md
      - walls.md
      - sources.md
      - meshes.md
      - from-bempp.md
      - viewing.md
  - Background:
      - method.md
      - paper.md
      - performance.md
      - limits.md
  - Look-up:
      - conventions.md
      - command.md
      - reference.md
      - warnings.md
      - mesh-files.md
      - tables.md
      - format.md
      - glossary.md
  - code-map.md
exclude_docs: make_*.py
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
markdown_extensions:
  - tables
  - toc:
      toc_depth: 3
  - pymdownx.highlight:
      noclasses: true
  - pymdownx.superfences
