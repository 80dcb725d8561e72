"""The SQLite store: the input journal, the catalogue, the outbox, and what keeps them whole and small."""
