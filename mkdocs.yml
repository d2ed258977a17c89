# The manual: `mkdocs build --strict` writes it to site/, where it opens from the file system.
# It fetches nothing from any host: the fonts are the reader's, and equations are MathML.
site_name: kcstats
site_description: Bulk re-analysis of metrology key comparisons and the CMC claims that rest on them

nav:
  - Start: index.md
  - Getting started:
      - A pilot's first comparison: tutorial.md
      - Which recipe fits my comparison?: recipes.md
      - Reviewing claims: reviewing.md
      - Auditing an archive: auditing.md
      - A statistician's study: studying.md
  - Understanding a verdict:
      - Why En misleads: criteria.md
      - Choosing a reference value: choosing.md
      - Studies: studies.md
  - Giving input:
      - Commands: commands.md
      - Input: input.md
      - Numbers, units and dates: quantities.md
      - Configuration: configuration.md
  - Methods:
      - Methods at one point: methods.md
      - Consensus values: consensus.md
      - Loops, curves and links: families.md
      - CMCs: cmcs.md
  - Using the results:
      - Reports and exports: reports.md
      - SQL recipes: sql.md
      - Tables: tables.md
      - Python: python.md
      - Python reference: python-reference.md # made from the docstrings by the hook
  - Keeping it running:
      - Operating: operating.md
      - Schedules and clusters: scheduling.md
      - Upgrading: upgrading.md
  - Checking or changing it:
      - Validation: validation.md
      - Performance: performance.md
      - Architecture: architecture.md

exclude_docs: |
  /tools/

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

hooks:
  - docs/tools/site_hooks.py

theme:
  name: material
  font: false
  icon:
    logo: material/scale-balance
  features:
    - navigation.sections
    - navigation.footer
    - content.code.copy
    - search.highlight

extra:
  generator: false
  # The search gives most weight to headings. The hook adds these words to a heading, for the search alone.
  search_words:
    choosing.md:
      choosing-a-reference-value: key comparison reference value, KCRV, outliers
    cmcs.md:
      cmcs: calibration and measurement capability, claim
    commands.md:
      exit-status: exit code
    families.md:
      links: linking a regional or supplementary comparison
    index.md:
      kcstats: install
    input.md:
      results: degrees of freedom, repeatability, exclude a result
      standard-or-expanded: coverage factor, expanded uncertainty
      workbooks: Excel, spreadsheet
      calibration-certificates: DCC
      companion-tables: correlation, covariance
    methods.md:
      means: weighted mean
      the-consistency-test: chi-squared, Birge ratio, largest consistent subset
      dark-uncertainty: random effects, DerSimonian-Laird, Mandel-Paule
      the-degree-of-equivalence: DoE, En number, En score, normalised or normalized error, bilateral or pairwise
      the-transfer-standard: travelling standard, stability
    quantities.md:
      numbers: decimal comma
    reports.md:
      the-word-report: a Draft A or a Draft B, with its analysis and appendix
      anonymous-exports: anonymise, anonymize
    scheduling.md:
      a-schedule: cron, nightly run
  polyfills:
    - assets/iframe-worker.js # without it, the offline plugin names a CDN

extra_css:
  - assets/manual.css

markdown_extensions:
  - admonition
  - pymdownx.arithmatex:
      generic: true
  - pymdownx.highlight:
      pygments_lang_class: true
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3

plugins:
  - search:
      separator: '[\s\-,:;?()\[\]"“”/]+|\.(?!\w)' # by default, a word after a bracket would not be found
  - offline
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: google
            docstring_section_style: list
            docstring_options:
              returns_multiple_items: false
              returns_named_value: false
              warnings: false
            extensions: [docs/tools/docstring_examples.py]
            heading_level: 3
            line_length: 90
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
