"""What the operator asks for through the overrides file."""
