"""Help with writing a study: the demo, `init` and the schema for editors."""
