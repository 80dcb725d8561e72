"""Picking on several computers: the pipeline of a picker node, and the view that the service has of them."""
