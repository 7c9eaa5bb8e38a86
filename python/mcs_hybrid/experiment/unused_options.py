"""Finds the options that a user gave but that other options override, to warn about them."""

from mcs_hybrid.campaign.training.data import TRAINING_DAYS
from mcs_hybrid.experiment.inputs import Inputs
from mcs_hybrid.experiment.options import ExperimentOptions
from mcs_hybrid.model.timeline import Timeline, slot_length


def unused_options(options: ExperimentOptions, inputs: Inputs, zone: str) -> set[str]:
    """A note on each such option. `options` have been through `Inputs.resolve`."""
    notes, given, listed = set(), options.given, inputs.listed_tasks(options)
    if {"radius", "radius_m"} <= given:
        notes.add("--radius has no effect, because --radius-m is given.")
    if options.is_replayed and options.history > TRAINING_DAYS:
        notes.add(f"With true distances, at most {TRAINING_DAYS} days of --history are used.")
    if listed is None:
        return notes
    tasks = listed.tasks
    if options.task_file is None:
        for flag in {"radius", "radius_m"} & given:
            notes.add(f"--{flag.replace('_', '-')} has no effect: a street must be driven along.")
        if options.places != "uniform" and options.tasks == len(tasks):
            notes.add("--places has no effect, because every street is a task. Give --tasks N.")
    if listed.day is not None:
        for flag in {"arrivals", "duration"} & given:
            notes.add(f"--{flag} has no effect, because the task file has windows.")
        length = slot_length(options.slot)
        hours = Timeline.on(listed.day, options.start, zone, length, options.period)
        if outside := int(((tasks.end < hours.start) | (tasks.start > hours.end)).sum()):
            notes.add(
                f"The windows of {outside:,} of the {len(tasks):,} tasks lie outside the "
                "campaign's hours. Check --start and --period."
            )
    return notes
