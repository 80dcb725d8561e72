"""The two pipelines, the alert rules, and the service that runs them."""
