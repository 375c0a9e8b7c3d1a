"""The read-only dashboard, with /healthz, /metrics and the JSON API."""
