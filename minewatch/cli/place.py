"""`minewatch place`."""

from minewatch.cli import placement_tables
from minewatch.cli.printing import Printer
from minewatch.offline.network_design.placement_job import Job, Proposal
from minewatch.records.text import counted


def show_proposal(job: Job, proposal: Proposal, *, as_json: bool) -> None:
    request, placement, kept, new, bed, assumed_errors, checked = proposal
    if assumed_errors:
        report = placement_tables.of_location(placement, assumed_errors, *checked)
    else:
        report = placement_tables.of_detection(placement, job.rank)
    payload = {"sensors": [sensor.model_dump(include={"id", *"xyz"}) for sensor in new], "kept": len(kept)}
    lines = [*placement_tables.sensor_lines(new), "", *report.lines]
    if job.output:
        lines += [
            "",
            f"Wrote {job.output}, with {counted(len(kept), 'installed sensor')} and {counted(len(new), 'new sensor')}.",
        ]
    Printer(as_json=as_json).line(payload | report.payload, "\n".join(lines))
    if job.plot:
        from minewatch.adapters.files.mine_plans.placement import layers_to_draw
        from minewatch.adapters.files.site_file import load_planned_site
        from minewatch.adapters.plots.placement import Picture, draw_placement

        shown = placement.sources, report.by_source, report.measure, request.points, request.boxes, kept, new
        seismic = load_planned_site(job.config).seismic if job.config and not bed else None
        layers = layers_to_draw(seismic) if seismic else []
        draw_placement(Picture(*shown, report.added, report.curves), bed, job.plot, layers)
