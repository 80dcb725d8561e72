"""TLS and secrets, for every connection.

A section of the site file goes in. A verifying TLS context or a secret comes out, or an error in plain words. Read
`tls` first.
"""
