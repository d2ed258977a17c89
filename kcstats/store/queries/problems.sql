-- Errors, warnings and notes about the input.
SELECT severity, path, source_row, column_name, message
FROM problems
ORDER BY list_position(['error', 'warning', 'note'], severity), path, source_row
