site_name: bids-clustcorr
site_dir: build/site
strict: true
use_directory_urls: false  # so that the pages also open from disk
exclude_docs: /tools/
hooks: [docs/tools/site_hooks.py]
watch: [README.md, CHANGELOG.md, CONTRIBUTING.md, bids_clustcorr]

# With `strict`, each of these fails the build.
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

# MkDocs' own theme, which brings its fonts and scripts with it.
theme:
  name: readthedocs
  highlightjs: false  # it would be fetched from the network; Pygments colours the code instead
extra_css: [site.css]

markdown_extensions:
  - pymdownx.highlight: {noclasses: true}
  - pymdownx.superfences
  - toc: {permalink: true}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_section_style: list
            filters: ["!^_"]
            members_order: source
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false

nav:
  - Home: README.md
  - Start here: [tutorial.md, results.md]
  - Your study: [test-retest.md, case-control.md, time-series.md, seeds-and-subcortex.md, planning.md, sharing.md, recipes.md]
  - Options and inputs: [usage.md, inputs.md, atlases.md, tables.md, denoising.md, checks.md, findings.md]
  - Outputs: [reports.md, outputs.md, group-outputs.md, python.md, reference.md]
  - Large studies: [slurm-and-dask.md, shared-folders.md, containers.md, performance.md]
  - How it works: [method.md, reliability.md, uncertainty.md, validation.md, glossary.md]
  - The project: [CHANGELOG.md, CONTRIBUTING.md, architecture.md]
