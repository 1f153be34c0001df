"""What charts and maps show, for the page and for matplotlib alike."""
