"""The events as Avro: the codecs, the framing of a record, and the schema registry."""
