"""All that minewatch works out from its inputs, with no I/O and no clock.

Waveforms, triggers, readings and the time go in. Events, plans and alerts come out. The service and replay feed the
same objects. Read `site_pipeline` first. A picker node runs `picker_node` in its place.
"""
