"""The pipeline joined to files and to the store's past, in one process or in parts."""
