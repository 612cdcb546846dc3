site_name: tmf
theme: readthedocs
nav:
  - Start: index.md
  - Installing: installing.md
  - Tutorial: tutorial.md
  - Using it:
      - Devices: devices.md
      - Command line: command-line.md
      - Results and plots: results.md
      - Long runs: long-runs.md
      - Masks: masks.md
      - Measured traces: traces.md
      - Fitting: fitting.md
  - How it works:
      - Models: models.md
      - The quantum model: quantum.md
      - The classical model: classical.md
      - Validation: validation.md
      - Performance: performance.md
      - Architecture: architecture.md
  - API reference: api.md
exclude_docs: |
  *.py
  __pycache__/
