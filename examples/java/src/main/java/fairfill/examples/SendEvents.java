package fairfill.examples;

import com.fasterxml.jackson.databind.DeserializationFeature;
import com.fasterxml.jackson.databind.JsonNode;
import com.fasterxml.jackson.databind.MappingIterator;
import com.fasterxml.jackson.databind.ObjectMapper;
import fairfill.avro.Charge;
import fairfill.avro.ChargeRule;
import fairfill.avro.Fill;
import fairfill.avro.FillKind;
import fairfill.avro.Order;
import fairfill.avro.OrderStatus;
import fairfill.avro.OrderedAccount;
import fairfill.avro.Side;
import java.io.File;
import java.io.IOException;
import java.math.BigDecimal;
import java.nio.ByteBuffer;
import java.time.Instant;
import java.time.LocalDate;
import java.time.OffsetDateTime;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.concurrent.Future;
import org.apache.kafka.clients.producer.KafkaProducer;
import org.apache.kafka.clients.producer.ProducerRecord;
import org.apache.kafka.clients.producer.RecordMetadata;
import org.apache.kafka.common.serialization.ByteBufferSerializer;
import org.apache.kafka.common.serialization.StringSerializer;

/** Publishes orders and fills. They come from a JSON Lines file here, and from your own system in yours. */
public final class SendEvents {
  static {
    // Avro loads generated classes only from packages that it is told to trust.
    System.setProperty("org.apache.avro.SERIALIZABLE_PACKAGES", "fairfill.avro");
  }

  private static final BigDecimal ZERO = BigDecimal.ZERO.setScale(12);

  public static void main(String[] args) throws Exception {
    if (args.length != 3) {
      System.err.println("usage: SendEvents BOOTSTRAP_SERVERS TOPIC_PREFIX FILE");
      System.exit(2);
    }
    // No number may pass through a double.
    ObjectMapper json = new ObjectMapper().enable(DeserializationFeature.USE_BIG_DECIMAL_FOR_FLOATS);
    // The client's defaults are the right ones: acks=all, idempotence, and murmur2 of the key.
    Map<String, Object> properties = Map.of("bootstrap.servers", args[0]);
    List<Future<RecordMetadata>> sent = new ArrayList<>();

    try (var producer = new KafkaProducer<>(properties, new StringSerializer(), new ByteBufferSerializer());
        MappingIterator<JsonNode> events = json.readerFor(JsonNode.class).readValues(new File(args[2]))) {
      while (events.hasNextValue()) {
        sent.add(producer.send(record(args[1], events.nextValue())));
      }
    }
    // A failed send shows only here. Sending everything again is safe, since a repeat changes nothing.
    for (Future<RecordMetadata> result : sent) {
      result.get();
    }
    System.out.println("Sent " + sent.size());
  }

  /** toByteBuffer() writes Avro's single-object encoding. */
  private static ProducerRecord<String, ByteBuffer> record(String prefix, JsonNode event) throws IOException {
    String key = text(event, "product") + "|" + text(event, "client");
    return switch (event.required("type").asText()) {
      case "order" -> new ProducerRecord<>(prefix + "orders", key, order(event).toByteBuffer());
      case "fill" -> new ProducerRecord<>(prefix + "fills", key, fill(event).toByteBuffer());
      default -> throw new IllegalArgumentException("neither an order nor a fill: " + event);
    };
  }

  /** A builder gives the schema's default to a field that is left unset. A constructor does not. */
  private static Order order(JsonNode event) {
    List<OrderedAccount> accounts = new ArrayList<>();
    for (JsonNode account : event.path("accounts")) {
      accounts.add(
          OrderedAccount.newBuilder()
              .setId(text(account, "id"))
              // Avro cannot leave this out, so a weighted account has 0.
              .setOrdered(account.hasNonNull("ordered") ? decimal(account, "ordered") : ZERO)
              .setWeight(decimal(account, "weight"))
              .setPosition(decimal(account, "position"))
              .setPriority(integer(account, "priority"))
              .setHouse(account.path("house").asBoolean())
              .setMinimum(decimal(account, "minimum"))
              .setTags(tags(account))
              .build());
    }
    List<ChargeRule> rules = new ArrayList<>();
    for (JsonNode rule : event.path("charges")) {
      rules.add(rule(rule));
    }
    Order.Builder order =
        Order.newBuilder()
            .setProduct(text(event, "product"))
            .setClient(text(event, "client"))
            .setSide(Side.valueOf(text(event, "side")))
            .setTradeDate(LocalDate.parse(text(event, "trade_date")))
            .setOrderId(text(event, "order_id"))
            .setAccounts(accounts)
            .setBlockExecutedQuantity(decimal(event, "block_executed_quantity"))
            .setQuantity(decimal(event, "quantity"))
            .setMinimumPiece(decimal(event, "minimum_piece"))
            .setMethod(text(event, "method"))
            .setStart(text(event, "start"))
            .setQuantityRule(text(event, "quantity_rule"))
            .setTickSize(decimal(event, "tick_size"))
            .setMultiplier(decimal(event, "multiplier"))
            .setCurrency(text(event, "currency"))
            .setCurrencyPlaces(integer(event, "currency_places"))
            .setPriceType(text(event, "price_type"))
            .setPricePlaces(integer(event, "price_places"))
            .setPriceRounding(text(event, "price_rounding"))
            .setAmountRounding(text(event, "amount_rounding"))
            .setBroker(text(event, "broker"))
            .setCharges(rules)
            .setTags(tags(event))
            .setRebook(text(event, "rebook"))
            .setRebookToleranceBps(decimal(event, "rebook_tolerance_bps"))
            .setSharing(text(event, "sharing"))
            .setTime(time(event))
            .setEnteredBy(text(event, "entered_by"))
            .setReason(text(event, "reason"));
    if (event.hasNonNull("settlement_date")) {
      order.setSettlementDate(LocalDate.parse(text(event, "settlement_date")));
    }
    if (event.hasNonNull("block_ref")) {
      order.setBlockRef(text(event, "block_ref"));
    }
    if (event.hasNonNull("version")) {
      order.setVersion(integer(event, "version"));
    }
    if (event.hasNonNull("status")) {
      order.setStatus(OrderStatus.valueOf(text(event, "status")));
    }
    if (event.hasNonNull("lot_size")) {
      order.setLotSize(decimal(event, "lot_size"));
    }
    return order.build();
  }

  private static ChargeRule rule(JsonNode stated) {
    ChargeRule.Builder rule =
        ChargeRule.newBuilder()
            .setType(text(stated, "type"))
            .setBasis(text(stated, "basis"))
            .setRate(decimal(stated, "rate"))
            .setMinimum(decimal(stated, "minimum"))
            .setMaximum(decimal(stated, "maximum"))
            .setMaximumRate(decimal(stated, "maximum_rate"))
            .setAbove(decimal(stated, "above"))
            .setStep(decimal(stated, "step"));
    if (stated.hasNonNull("scope")) {
      rule.setScope(text(stated, "scope"));
    }
    if (stated.hasNonNull("rounding")) {
      rule.setRounding(text(stated, "rounding"));
    }
    return rule.build();
  }

  private static Fill fill(JsonNode event) {
    List<Charge> charges = new ArrayList<>();
    for (JsonNode charge : event.path("charges")) {
      charges.add(
          Charge.newBuilder().setType(text(charge, "type")).setAmount(decimal(charge, "amount")).build());
    }
    Fill.Builder fill =
        Fill.newBuilder()
            .setProduct(text(event, "product"))
            .setClient(text(event, "client"))
            .setSide(Side.valueOf(text(event, "side")))
            .setTradeDate(LocalDate.parse(text(event, "trade_date")))
            .setExecId(text(event, "exec_id"))
            .setRefExecId(text(event, "ref_exec_id"))
            .setQuantity(decimal(event, "quantity"))
            .setPrice(decimal(event, "price"))
            .setTime(time(event))
            .setCurrency(text(event, "currency"))
            .setAccrued(decimal(event, "accrued"))
            .setStatedGross(decimal(event, "stated_gross"))
            .setCharges(charges);
    if (event.hasNonNull("block_ref")) {
      fill.setBlockRef(text(event, "block_ref"));
    }
    if (event.hasNonNull("kind")) {
      fill.setKind(FillKind.valueOf(text(event, "kind")));
    }
    return fill.build();
  }

  private static Map<String, String> tags(JsonNode node) {
    Map<String, String> tags = new HashMap<>();
    node.path("tags").properties().forEach(tag -> tags.put(tag.getKey(), tag.getValue().asText()));
    return tags;
  }

  private static Instant time(JsonNode node) {
    return node.hasNonNull("time") ? OffsetDateTime.parse(text(node, "time")).toInstant() : null;
  }

  private static String text(JsonNode node, String field) {
    return node.hasNonNull(field) ? node.get(field).asText() : null;
  }

  private static Integer integer(JsonNode node, String field) {
    return node.hasNonNull(field) ? Integer.valueOf(text(node, field)) : null;
  }

  /** With no rounding mode, setScale throws on a 13th place rather than change the value. */
  private static BigDecimal decimal(JsonNode node, String field) {
    return node.hasNonNull(field) ? new BigDecimal(text(node, field)).setScale(12) : null;
  }
}
