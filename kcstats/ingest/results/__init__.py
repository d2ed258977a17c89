"""A comparison as a whole: validation, suspects and companion tables."""
