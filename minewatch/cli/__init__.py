"""The command line.

Options come in, the work is handed to `offline`, `daemon` or `simulator`, and results are printed as tables or JSON.
Each command imports what it needs when it runs, so that `--help` is quick. Read `app` first.
"""
