"""This package drafts manifests for `kcstats init`.

A draft states what was detected in a file, and asks what only the file's owner knows. `questions` holds the
questions on one table, `draft` collects them with their answers, and `writing` turns a draft into TOML.
"""
