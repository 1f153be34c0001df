"""Charts and maps for a paper or a notebook, drawn with matplotlib."""
