"""Figures as plain data, and the two ways to draw them: SVG for pages, matplotlib for Word and notebooks."""
