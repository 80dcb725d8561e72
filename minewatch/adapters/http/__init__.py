"""The service's read-only HTTP port: the status page, events, metrics and /healthz."""
