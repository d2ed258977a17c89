"""Between tables and arrays: scenarios, pairs, the transfer standard and CMCs."""
