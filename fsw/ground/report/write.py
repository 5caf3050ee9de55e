"""Chooses the kind of report, and where it goes."""

from collections.abc import Sequence
from pathlib import Path

from fsw.ground.campaign.store import FILES, is_campaign, load_results
from fsw.ground.report.flight import read_flight
from fsw.ground.report.page import write_page
from fsw.ground.report.run import overlay_report, run_report
from fsw.ground.terminal.output import check_output
from hil_configs.errors import InputError

MOST_LOGS = 16


def write_report(sources: Sequence[Path], output: Path | None = None, overwrite: bool = False) -> Path:
    """Report on one log, several logs, or a campaign's folder. Returns where the page is."""
    first = sources[0]
    if len(sources) > MOST_LOGS:
        raise InputError(
            f"at most {MOST_LOGS} logs can be overlaid, not {len(sources)}; for more, use a campaign"
        )
    if any(map(is_campaign, sources)):
        return _write_campaign(sources, output, overwrite)
    output = output or first.parent / f"{first.stem}{'-overlay' if len(sources) > 1 else ''}.html"
    check_output(output, overwrite, sources)
    flights = [read_flight(source) for source in sources]
    if len(flights) == 1:
        write_page(output, flights[0].log.config.name, *run_report(flights[0]), overwrite=overwrite)
    else:
        write_page(output, f"{len(flights)} runs compared", *overlay_report(flights), overwrite=overwrite)
    return output


def _write_campaign(sources: Sequence[Path], output: Path | None, overwrite: bool) -> Path:
    from fsw.ground.report.campaign import campaign_report

    if len(sources) > 1:
        raise InputError("only logs can be overlaid; report on a campaign by itself")
    results = load_results(sources[0])
    if not results.rows:
        raise InputError(f"{results.folder}: the campaign has no finished run yet")
    output = output or results.folder / "report.html"
    check_output(output, overwrite, [results.folder / name for name in FILES])
    write_page(output, f"Campaign: {results.config.name}", *campaign_report(results), overwrite=overwrite)
    return output
