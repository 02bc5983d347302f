# The manual's site. site.ipynb says how it is built.
project:
  type: website
  output-dir: _docs

website:
  title: mfvpinn
  page-navigation: true
  sidebar:
    style: docked
    search: true
    collapse-level: 1
    contents: # in the reader's order
      - overview.qmd
      - index.ipynb
      - { section: The MF-VPINN, contents: vpinn/** }
      - { section: The paper's results, contents: paper/** }
      - { section: Guide, contents: guide/** }
      - section: The fast recipe
        contents:
          - fast/00_overview.ipynb
          - { section: Spaces, contents: fast/spaces/** }
          - { section: Assembly, contents: fast/assembly/** }
          - { section: Linear algebra, contents: fast/linear_algebra/** }
          - { section: Solvers, contents: fast/solvers/** }
          - { section: Kinds of space, contents: fast/kinds/** }
          - { section: "Nonlinear problems, time and modes", contents: fast/evolution/** }
          - { section: Trials, contents: fast/trials/** }
      - { section: Benchmarks, contents: benchmarks/** }
      - { section: The adaptive loop, contents: adaptive/** }
      - { section: Problems, contents: problem/** }
      - { section: Expressions, contents: expressions/** }
      - { section: Geometry, contents: geometry/** }
      - { section: File formats, contents: formats/** }
      - { section: Results, contents: results/** }
      - { section: Python interface, contents: api/** }
      - { section: Command line, contents: cli/** }
      - { section: Widgets, contents: widgets/** }
      - { section: Basics, contents: basics/** }
      - contributing.qmd
      - site.ipynb

execute:
  enabled: false

format:
  html:
    toc: true
    tbl-colwidths: false
    html-math-method: mathml # browsers typeset it, so the site needs no network
    from: markdown+gfm_auto_identifiers+lists_without_preceding_blankline
    filters: [links.lua]
    grid: { body-width: 1020px }
    header-includes: '<style>math[display="block"] { margin: 0.7em 0 }</style>'
