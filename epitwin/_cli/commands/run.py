"""`epitwin run`"""

from functools import partial

from epitwin._cli import options
from epitwin._cli.deliver import Export, deliver, interruptible


def command(
    scenario: options.ScenarioArgument,
    settings: options.Settings = None,
    runs: options.Runs = 100,
    seed: options.Seed = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    out: options.Out = None,
    csv: options.Csv = None,
    as_json: options.Json = False,
) -> None:
    """Run an ensemble of the agents. With --out, the same command finishes or extends it."""
    with interruptible(out):
        from epitwin._storage.folder import claim_folder
        from epitwin._twins.simulate import simulate

        loaded = options.scenario_from(scenario, settings)
        with claim_folder(out, "run", loaded, seed, outputs=[csv]):
            ensemble = simulate(
                loaded, runs, seed, workers=workers, progress=True, out=out, scheduler=scheduler
            )
            table = Export("The runs are", csv, partial(ensemble.to_csv, extra=True))
            deliver(ensemble._findings(), out, as_json, table)
