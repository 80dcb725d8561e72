"""Association: picks in, in any order, and located events out.

Picks are filed in windows of time (`windows`). In each, every pick is weighed by how unlikely it is to be noise or coda
(`clutter`). The weights are stacked along moveouts that are worked out in advance (`templates`, `stack`), and the best
stacks are refined into sources with odds of being real (`evidence`). The strongest source takes its picks first
(`strongest_first`), and is then located by the swarm (`groups`). `associator` names and revises the events, and is the
file to read first.
"""
