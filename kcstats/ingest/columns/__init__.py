"""From cells to numbers, dates and labels, with their units."""
