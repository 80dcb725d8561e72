"""Where sensors should go.

Sources, an allowed region and an objective go in, and the best layout for each number of sensors comes out. Read
`layouts_by_count` first.
"""
