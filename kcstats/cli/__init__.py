"""The command line. Commands import what they need late, so that --help and query start at once."""
