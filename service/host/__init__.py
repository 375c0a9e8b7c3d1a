"""The daemon as a process on a computer: its lock, its memory on disk, its supervisor."""
