"""From typed cells to raw tables: where each table is, and what each of its columns means.

Detectors look at cells and propose a `Layout`, each with its reasons (`detectors`). One function applies a
layout, and searches for nothing (`apply`). A manifest is a layout written down: detectors only complete
what it leaves open. `arrange` takes a whole file through both steps.
"""
