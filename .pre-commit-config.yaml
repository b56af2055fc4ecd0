# The hooks call the ruff and mypy of your environment: pip install -e ".[dev]"
repos:
  - repo: local
    hooks:
      - id: ruff-check
        name: ruff check
        entry: ruff check --fix --force-exclude
        language: system
        types_or: [python, jupyter]
      - id: ruff-format
        name: ruff format
        entry: ruff format --force-exclude
        language: system
        types_or: [python, jupyter]
      - id: mypy
        name: mypy
        entry: mypy
        language: system
        types: [python]
        pass_filenames: false
      - id: tidy
        name: tidy the lessons
        entry: trackkit tidy notebooks
        language: system
        files: ^notebooks/.*\.ipynb$
        pass_filenames: false
