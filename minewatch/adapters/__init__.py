"""The outside world, with one protocol, store or file format in each folder.

Bytes and files come in and become records, and records go out as bytes. Adapters never call the pipeline. Read
`inputs/decoder` first for what comes in, and `payloads/results` for what goes out.
"""
