site_name: tmf
theme: readthedocs
nav:
  - Start: index.md
  - Installing: installing.md
  - Tutorial: tutorial.md
  - Describing a device:
      - Devices: devices.md
      - Masks: masks.md
      - Gates and puddles: gates.md
      - Other materials: materials.md
  - Running it:
      - Command line: command-line.md
      - Results and plots: results.md
      - Current maps: maps.md
      - Long runs: long-runs.md
  - Measured data:
      - Traces and maps: traces.md
      - Fitting: fitting.md
  - How it works:
      - Models: models.md
      - The quantum model: quantum.md
      - The tile engine: tile-engine.md
      - Tiles in a potential: tile-potentials.md
      - The classical model: classical.md
      - Validation: validation.md
      - Performance: performance.md
      - Architecture: architecture.md
  - API reference: api.md
exclude_docs: |
  *.py
  __pycache__/
