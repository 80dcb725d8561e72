"""The pipeline joined to the store: from the journal, through recovery, to results and the outbox."""
