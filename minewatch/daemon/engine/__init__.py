"""The pipeline joined to the store.

Messages come out of the journal and go through the pipeline. Its results, their outbox rows and the journal's position
then commit together. Read `engine` first.
"""
