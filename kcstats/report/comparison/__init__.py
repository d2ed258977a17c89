"""This package makes the sentences, tables and figures of one comparison, for its page and Word report."""
