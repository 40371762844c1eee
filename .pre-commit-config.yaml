# Turn on with `pre-commit install`. The hooks use the project's own .venv, and so the versions that CI uses.
repos:
  - repo: local
    hooks:
      - id: export
        name: format the notebooks, and write the modules and the README
        entry: make export
        language: system
        pass_filenames: false
      - id: lint
        name: ruff, mypy and the import layers
        entry: make lint
        language: system
        pass_filenames: false
