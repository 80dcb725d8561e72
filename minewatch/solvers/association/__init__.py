"""Association: finding the picks that belong to one event.

Picks go in, in any order, and located events come out. They are filed in `time_windows`. In each, every pick is weighed
by how unlikely it is to be noise or coda (`pick_weights`). The weights are stacked along moveouts that are worked out
in advance (`moveout_templates`, `onset_stack`). The best stacks are refined, one after another (`anchor_queue`), into
sources with odds of being real (`candidate_refinement`, `evidence`). The strongest source takes its picks first
(`strongest_first`), and is then located by the swarm (`origins`). Read `associator` first: it names and revises the
events.
"""
