# CI's checks, with the tools of the active environment, so that their versions are the pinned ones.
repos:
  - repo: local
    hooks:
      - { id: ruff-check, name: ruff check, entry: ruff check, language: system, types: [python] }
      - { id: ruff-format, name: ruff format, entry: ruff format --check, language: system, types: [python] }
      - { id: mypy, name: mypy, entry: mypy, language: system, types: [python], pass_filenames: false }
      - { id: imports, name: import directions, entry: lint-imports, language: system, types: [python], pass_filenames: false }
