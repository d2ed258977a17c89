"""This package describes figures as plain data, and draws them as SVG or with matplotlib."""
