"""Avro records, whose schemas a registry with Confluent's API holds.

Each record is read with the schema that it was written with, and spelled as JSON. The decoders of
JSON events and of Debezium's changes then give it the meaning that it would have had in JSON. No
other version of the schema takes part, so a record means the same on every replica and in a replay.
"""
