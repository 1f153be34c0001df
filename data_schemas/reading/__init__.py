"""From a file or a public data set to a table."""
