"""Drafts of manifests, for `kcstats init`: what was detected in a file, and what only its owner knows."""
