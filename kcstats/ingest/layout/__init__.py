"""From cells to tables: where each table is, and what each column means."""
