asyncapi: 3.0.0
info:
  title: fairfill
  version: 0.3.0
  description: |
    fairfill reads a block's orders and fills, splits the fills over the accounts, and publishes allocations
    and bookings. Addresses have the default prefix. docs/reference/events.md is the full reference.

    A value is an Avro body behind a header. With a schema registry the header is Confluent's (00, then a
    4-byte schema id), and the subject is the topic's name plus `-value`. Without one it is Avro's
    single-object header (C3 01, then the schema's 8-byte fingerprint). An output that needs no newer field
    is written under the first release's schema, unless the service runs with `--output-schema latest`.

    Outputs are written in transactions: read them with `isolation.level=read_committed`. The changelog and
    rerouted topics are internal, and are not described here.
defaultContentType: application/octet-stream

servers:
  local:
    host: localhost:9092
    protocol: kafka
    description: The broker that `make broker` starts.

channels:
  orders:
    address: fairfill.orders
    description: Each version of each order, and operators' instructions. It has as many partitions as fills.
    messages:
      order: {$ref: "#/components/messages/order"}
      instruction: {$ref: "#/components/messages/instruction"}
  fills:
    address: fairfill.fills
    description: Trades, corrections and busts, in any order.
    messages:
      fill: {$ref: "#/components/messages/fill"}
  allocations:
    address: fairfill.allocations
    description: Each revision of each block, for screens and risk.
    messages:
      allocation: {$ref: "#/components/messages/allocation"}
  bookings:
    address: fairfill.bookings
    description: NEW, REPLACE and CANCEL events for the booking system, with money where the block has a currency.
    messages:
      booking: {$ref: "#/components/messages/booking"}
  dead_letter:
    address: fairfill.dead-letter
    description: Input records that were set aside, with the reason.
    messages:
      dead_letter: {$ref: "#/components/messages/dead_letter"}
  account_bookings:
    address: fairfill.account-bookings
    description: |
      A flat record for each account of each standing booking, under `run --account-bookings`. It is compacted,
      and a null value says that the account has left its booking.
    messages:
      account_booking: {$ref: "#/components/messages/account_booking"}
  statements:
    address: fairfill.statements
    description: Each client's control totals of a day, from `statement --publish`. It is compacted.
    messages:
      statement: {$ref: "#/components/messages/statement"}

operations:
  receive_orders:
    action: receive
    channel: {$ref: "#/channels/orders"}
  receive_fills:
    action: receive
    channel: {$ref: "#/channels/fills"}
  send_allocations:
    action: send
    channel: {$ref: "#/channels/allocations"}
  send_bookings:
    action: send
    channel: {$ref: "#/channels/bookings"}
  send_dead_letters:
    action: send
    channel: {$ref: "#/channels/dead_letter"}
  send_account_bookings:
    action: send
    channel: {$ref: "#/channels/account_bookings"}
  send_statements:
    action: send
    channel: {$ref: "#/channels/statements"}

components:
  messages:
    order:
      name: Order
      payload:
        schemaFormat: application/vnd.apache.avro+json;version=1.9.0
        schema: {$ref: ./order.avsc}
      bindings: {$ref: "#/components/messageBindings/by_block"}
    instruction:
      name: Instruction
      description: With a registry, its subject is the topic's name plus `-fairfill.avro.Instruction`.
      payload:
        schemaFormat: application/vnd.apache.avro+json;version=1.9.0
        schema: {$ref: ./instruction.avsc}
      bindings: {$ref: "#/components/messageBindings/by_block"}
    fill:
      name: Fill
      payload:
        schemaFormat: application/vnd.apache.avro+json;version=1.9.0
        schema: {$ref: ./fill.avsc}
      bindings: {$ref: "#/components/messageBindings/by_block"}
    allocation:
      name: Allocation
      payload:
        schemaFormat: application/vnd.apache.avro+json;version=1.9.0
        schema: {$ref: ./allocation.avsc}
      bindings: {$ref: "#/components/messageBindings/by_block"}
    booking:
      name: Booking
      headers:
        type: object
        description: These repeat fields of the value as UTF-8 text.
        properties:
          fairfill.booking_id: {type: string}
          fairfill.action: {type: string, enum: [NEW, REPLACE, CANCEL]}
          fairfill.trade_date: {type: string, format: date}
          fairfill.part: {type: string}
          fairfill.parts: {type: string}
      payload:
        schemaFormat: application/vnd.apache.avro+json;version=1.9.0
        schema: {$ref: ./booking.avsc}
      bindings: {$ref: "#/components/messageBindings/by_block"}
    dead_letter:
      name: DeadLetter
      payload:
        schemaFormat: application/vnd.apache.avro+json;version=1.9.0
        schema: {$ref: ./dead_letter.avsc}
      bindings:
        kafka:
          bindingVersion: 0.5.0
          key:
            type: string
            format: binary
            description: The block's key if the value could be read, else the original key, else dead_letter_id.
    account_booking:
      name: AccountBooking
      payload:
        schemaFormat: application/vnd.apache.avro+json;version=1.9.0
        schema: {$ref: ./account_booking.avsc}
      bindings:
        kafka:
          bindingVersion: 0.5.0
          key:
            type: string
            description: |
              The UTF-8 of product|client|side|trade_date|block_ref|account. Within a field, %, | and ASCII's
              control characters are percent-encoded. The partition is that of the block's inputs.
            examples: [ESZ6|north|BUY|2026-03-02||growth]
    statement:
      name: Statement
      payload:
        schemaFormat: application/vnd.apache.avro+json;version=1.9.0
        schema: {$ref: ./statement.avsc}
      bindings:
        kafka:
          bindingVersion: 0.5.0
          key:
            type: string
            description: The UTF-8 of trade_date|client.

  messageBindings:
    by_block:
      kafka:
        bindingVersion: 0.5.0
        key:
          type: string
          description: The UTF-8 of product|client, partitioned by murmur2 as Java clients do.
          examples: [ESZ6|north]
