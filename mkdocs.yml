site_name: abprl
site_description: Active Brownian particles that learn how to behave
site_dir: build/site
use_directory_urls: false  # so that the built pages also open as files
exclude_docs: |
  hooks.py
  __pycache__/
hooks: [docs/hooks.py]
watch: [abprl, conf]

theme:
  name: material
  font: false  # the theme's own fonts would come from the network
  features: [content.code.copy, navigation.footer, navigation.sections, navigation.tabs]
extra_css: [style.css]

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - admonition
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 3}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            filters: ["!^_", "^__call__$"]
            heading_level: 3
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_root_heading: true
            show_signature_annotations: true
            show_source: false
            docstring_section_style: list

nav:
  - Home: index.md
  - Tutorials:
      - tutorials/first-run.md
      - tutorials/own-landscape.md
      - tutorials/own-parts.md
      - tutorials/own-motion.md
      - tutorials/python-api.md
      - tutorials/microscope-tutorial.md
  - How-tos:
      - how-to/training.md
      - how-to/evaluation.md
      - how-to/runs.md
      - how-to/sweeps.md
      - how-to/comparing.md
      - how-to/other-libraries.md
      - how-to/calibration.md
      - how-to/laboratory.md
      - how-to/gpu.md
  - Topics:
      - topics/model.md
      - topics/forces.md
      - topics/variables.md
      - topics/motions.md
      - topics/space.md
      - topics/long-steps.md
      - topics/senses.md
      - topics/learners.md
      - topics/swarms.md
      - topics/part-rules.md
  - Reference:
      - reference/commands.md
      - reference/settings.md
      - reference/options.md
      - reference/physics.md
      - reference/parts.md
      - reference/loop.md
      - reference/tools.md
  - Results:
      - results/reproduction.md
      - results/learners-compared.md
      - results/gallery.md
      - results/navigation.md
      - results/swarm-tasks.md
      - results/phase-separation.md
      - results/accuracy.md
      - results/performance.md
  - Contributing: contributing.md
