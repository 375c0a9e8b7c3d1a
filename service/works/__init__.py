"""A treatment works in the live loop, and stations that are dispatched in place of planned."""
