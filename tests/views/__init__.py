"""What people look at: the status page, the dashboards and the plots."""
