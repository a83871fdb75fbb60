"""The report of `livepath check` on a topic: how a daemon would read a sample of its records."""

import asyncio
import json
from collections import Counter
from dataclasses import replace
from typing import Any

import typer

from livepath_daemon.cli.wording import bytes_in_words
from livepath_daemon.console.failure import CommandError
from livepath_daemon.console.terminal import printable
from livepath_daemon.events.advice import (
    compaction_warnings,
    order_warnings,
    retention_warnings,
    table_advice,
    table_warnings,
)
from livepath_daemon.events.preview import Verdict, preview
from livepath_daemon.log.kafka.sample import sample_topic, topic_config
from livepath_daemon.settings import ATTRIBUTE_FLAGS, Model, TopicSettings

_RECORDS_AT_EACH_END = 500
_EXAMPLES_OF_EACH_SORT = 2
_KINDS = ("accepted", "rejected", "tombstone", "truncate")


def check_topic(
    settings: TopicSettings, model: Model, *, directed: bool, weighted: bool, as_json: bool
) -> None:
    """Print the report. Then raise CommandError if a record of the sample would be rejected."""
    try:
        settings = settings.for_model(model)
    except ValueError as error:
        raise typer.BadParameter(str(error)) from None
    samples = asyncio.run(sample_topic(settings, _RECORDS_AT_EACH_END))
    config = asyncio.run(topic_config(settings))
    records = {partition: sample.records for partition, sample in samples.items()}
    verdicts, doubts = preview(records, settings, weighted=weighted, directed=directed)
    format = settings.format
    if any(verdict.of_table for verdict in verdicts):
        settings = replace(settings, format="debezium")
    warnings = order_warnings(verdicts, directed=directed) if len(samples) > 1 else []
    warnings += compaction_warnings(verdicts, settings, config, directed=directed)
    warnings += retention_warnings(config, model.window_ms)
    advice = []
    if settings.format == "debezium":
        warnings += table_warnings(verdicts, doubts, directed=directed)
        advice = table_advice(verdicts, settings)
    else:
        warnings += doubts
    if any(sample.offsets.start for sample in samples.values()):
        warnings.append(
            "the oldest records are gone, so a daemon on an empty folder needs --accept-log-loss"
        )
    kinds = Counter(verdict.kind for verdict in verdicts)
    report = {
        "topic": settings.topic,
        "format": format,
        "partitions": len(samples),
        "offsets": sum(len(sample.offsets) for sample in samples.values()),
        "sampled": len(verdicts),
        **{kind: kinds[kind] for kind in _KINDS},
        "examples": [_example(verdict) for verdict in _some_of_each_sort(verdicts)],
        "warnings": warnings,
        "advice": advice,
    }
    if as_json:
        print(json.dumps(report))
    else:
        print("\n".join(map(printable, _lines(report))), flush=True)
    if kinds["rejected"]:
        cure = (
            "If they are valid, describe them with --format, --op-field, --source-field and "
            "--target-field"
        )
        if settings.format == "debezium":  # it takes no --op-field
            cure = "The reasons above say what to set"
        raise CommandError(
            f"{kinds['rejected']:,} of {len(verdicts):,} records would be rejected. {cure}"
        )


def _some_of_each_sort(verdicts: list[Verdict]) -> list[Verdict]:
    """Return a few examples of each sort. Rejections whose reasons begin alike are one sort."""
    seen = Counter[tuple[str, ...]]()
    examples = []
    for verdict in verdicts:
        ops = [event["op"] for event in verdict.events]
        sort = (verdict.kind, *ops, *(verdict.reason or "").split()[:2])
        seen[sort] += 1
        if seen[sort] <= _EXAMPLES_OF_EACH_SORT:
            examples.append(verdict)
    return examples


def _example(verdict: Verdict) -> dict[str, Any]:
    return {
        "partition": verdict.partition,
        "offset": verdict.record.offset,
        "value": bytes_in_words(verdict.record.value),
        "kind": verdict.kind,
        "events": verdict.events,
        "reason": verdict.reason,
    }


def _event_in_words(event: dict[str, Any]) -> str:
    plain = (str(value) for part, value in event.items() if part not in ATTRIBUTE_FLAGS)
    attributes = (f"{part} {event[part]}" for part in ATTRIBUTE_FLAGS if event.get(part))
    return ", ".join([" ".join(plain), *attributes])


def _lines(report: dict[str, Any]) -> list[str]:
    counts = ", ".join(f"{report[kind]:,} {kind}" for kind in _KINDS if report[kind])
    lines = [
        "topic {topic}, read as {format}; partitions: {partitions}".format_map(report),
        f"sampled {report['sampled']:,} records of {report['offsets']:,} offsets: "
        + (counts or "send some, and check again"),
    ]
    for example in report["examples"]:
        lines.append("partition {partition}, offset {offset}: {value}".format_map(example))
        meanings = list(map(_event_in_words, example["events"]))
        otherwise = {
            "accepted": "changes no edge",
            "rejected": f"REJECTED: {example['reason']}",
            "tombstone": "a tombstone: changes nothing",
            "truncate": "a truncate: deletes every edge",
        }
        lines += [f"    {meaning}" for meaning in meanings or [otherwise[example["kind"]]]]
    lines += [f"warning: {warning}" for warning in report["warnings"]]
    return lines + [f"no record can show this: {advice}" for advice in report["advice"]]
