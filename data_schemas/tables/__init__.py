"""The labelled table, its checks, and the arrays made from it."""
