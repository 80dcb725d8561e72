"""Arrays in, results out: no I/O, clock or asyncio."""
