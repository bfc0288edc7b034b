site_name: ccdsl
docs_dir: docs
site_dir: build/site
use_directory_urls: false  # so that the pages link to each other as local files

theme:
  name: readthedocs
  highlightjs: false  # it would load from the network; Pygments highlights at build time
  navigation_depth: 2
extra_css: [site.css]

markdown_extensions:
  - md_in_html
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true

validation:
  anchors: warn
  unrecognized_links: warn

nav:
  - index.md
  - gallery.md
  - Course:
      - Overview: course/index.md
      - course/1-why-the-mean-fails.md
      - course/2-normal-rows.md
      - course/3-bounds.md
      - course/4-joint-constraints.md
      - course/5-samples.md
      - course/6-mixtures.md
      - course/7-data-and-ambiguity.md
      - course/8-nonlinear.md
      - course/instructors.md
  - Writing models: [language.md, sets.md, recurrences.md, recourse.md, events.md, statistics.md, distributions.md, decision-dependent.md, data.md, errors.md, limits.md]
  - Methods: [auto.md, large-models.md, methods.md, joint.md, samples.md, reduction.md, wasserstein.md, bounds.md, certificates.md, check.md]
  - Tools: [cli.md, compare.md, explain.md, pictures.md, results.md, export.md, solvers.md, parallel.md, python.md, notebooks.md]
  - Development: [architecture.md, benchmarks.md]
