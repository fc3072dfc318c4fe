site_name: harjax
site_dir: build/site
theme:
  name: mkdocs
  highlightjs: false # it would be fetched from elsewhere
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options: {show_root_heading: true, show_root_full_path: false, show_source: false, members_order: source, heading_level: 3}
validation:
  nav: {omitted_files: warn}
  links: {anchors: warn, unrecognized_links: warn, absolute_links: warn}
nav:
  - Home: index.md
  - Walk-throughs: [getting-started.md, events.md, gestures.md, counting.md, numbers.md, after.md, wearing.md, phone.md, web.md, microcontroller.md, extending.md]
  - Guide: [data.md, units.md, models.md, searching.md, evaluation.md, deployment.md, dashboards.md, scaling.md]
  - Reference: [config.md, api.md, glossary.md, architecture.md]
  - Results:
      - results.md
      - speed.md
      - Papers: [papers/inoue/README.md, papers/qi/README.md, papers/peppas/README.md, papers/ordonez/README.md, papers/alemayoh/README.md]
