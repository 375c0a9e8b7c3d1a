"""The input files and the charts of the engineering commands."""
