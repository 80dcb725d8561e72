"""The service's HTTP port: the page, reviews and logins, events as JSON, Prometheus metrics and /healthz.

Requests come in, and are answered with what `daemon/web` provides. The page's own files are in `page/`. Read `routes`
first.
"""
