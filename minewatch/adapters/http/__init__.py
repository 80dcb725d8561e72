"""The service's read-only HTTP port: the status page, events as JSON, Prometheus metrics and /healthz.

Requests come in, and are answered with what `daemon/web` provides. The page's own files are in `page/`. Read `routes`
first.
"""
