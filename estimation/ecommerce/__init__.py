"""Measures of online retail, and a platform's shock."""
