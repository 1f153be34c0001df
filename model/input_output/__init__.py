"""Many sectors with input links, after Caliendo and Parro (2015)."""
