"""The site file: one module for each of its tables, and the loader that checks them."""
