"""The SQLite store: the input journal, the catalogue and the outbox."""
