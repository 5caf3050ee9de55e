from dataclasses import asdict

import typer

from fsw.cli._options import (
    ConfigArgument,
    JsonOption,
    SetOption,
    VirtualRigOption,
    compiling_notice,
    print_json,
)
from hil_configs.errors import InputError


def command(
    config: ConfigArgument,
    virtual_rig: VirtualRigOption = False,
    overrides: SetOption = None,
    as_json: JsonOption = False,
) -> None:
    """Validate a config, show its control authority, and test the rig's links. It sends no torque."""
    from hil_configs import load_config

    loaded = load_config(config, overrides or ())
    if virtual_rig and loaded.rig is None:
        raise InputError(f"{config}: --virtual-rig needs a [rig] table; `fsw configs` lists the bench files")

    from fsw.allocation.authority import authority_table
    from fsw.ground.check.config import check_config
    from fsw.ground.terminal.screen import printable

    with compiling_notice():
        findings = check_config(loaded)
        authority = authority_table(loaded.flight())
    if loaded.rig:
        from fsw.ground.bench.checks import check_links

        findings += check_links(loaded, virtual=virtual_rig)
    statuses = {finding.status for finding in findings}
    status = 3 if "unreachable" in statuses else 1 if "failed" in statuses else 0

    if as_json:
        print_json(
            {"ok": not status, "authority": authority, "findings": [asdict(each) for each in findings]}
        )
        raise typer.Exit(status)
    print(f"{'In the worst direction':24}{'torque, N m':>14}{'momentum, N m s':>18}{'axes lost':>12}")
    for row in authority:
        wheels = f"without wheel {row['lost_wheel']}" if row["lost_wheel"] else "with all wheels"
        momentum = "-" if row["momentum_nms"] is None else f"{row['momentum_nms']:.3g}"
        print(f"  {wheels:22}{row['torque_nm']:14.3g}{momentum:>18}{len(row['lost_axes']):12}")
    print()
    for finding in findings:
        print(printable(f"{finding.status:12}{finding.subject}: {finding.text}"))
        if finding.cure:
            print(printable(f"{'':12}-> {finding.cure}"))
    raise typer.Exit(status)
