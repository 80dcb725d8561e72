"""Work on files and on the store, away from the running service.

A site and its files go in, and records or written files come out. Each file or folder serves one command. Read
`replay/serial` first.
"""
