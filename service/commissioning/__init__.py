"""Tools for bringing a site into service."""
