"""Pictures, drawn with matplotlib.

Events, plans or a network's design go in, and a PNG, SVG or PDF file comes out. Read `figure_style` first, and then the
file of the subject.
"""
