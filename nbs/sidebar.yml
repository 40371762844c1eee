website:
  sidebar:
    contents:
      - index.ipynb
      - section: Tutorials
        contents: tutorials/*
      - section: Reference
        contents:
          - reference.ipynb
          - limits.ipynb
      - section: Evidence
        contents:
          - benchmarks.ipynb
          - calibration.ipynb
      - section: The paper, reproduced
        contents: paper/*
      - section: Theory and code
        contents: library/*
