"""`epitwin compare`"""

from epitwin._cli import options
from epitwin._cli.deliver import deliver, figure_export, interruptible


def command(
    scenario: options.ScenarioArgument,
    settings: options.Settings = None,
    runs: options.Runs = 1000,
    seed: options.Seed = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    out: options.Out = None,
    figure: options.Figure = None,
    as_json: options.Json = False,
) -> None:
    """Set the agents beside the mean field, and say whether they agree."""
    from epitwin._storage.folder import claim_folder
    from epitwin._studies.compare.comparison import compare

    loaded = options.scenario_from(scenario, settings)
    with interruptible(out), claim_folder(out, "compare", loaded, seed, outputs=[figure]):
        comparison = compare(loaded, runs, seed, workers=workers, progress=True, out=out, scheduler=scheduler)
        deliver(comparison._findings(), out, as_json, figure_export(figure, comparison.plot, "compare.png"))
