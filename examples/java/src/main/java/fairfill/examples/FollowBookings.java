package fairfill.examples;

import static java.nio.charset.StandardCharsets.UTF_8;

import fairfill.avro.BookedAccount;
import fairfill.avro.BookedExecution;
import fairfill.avro.Booking;
import fairfill.avro.Charge;
import fairfill.avro.Side;
import java.io.InputStream;
import java.io.PrintStream;
import java.math.BigDecimal;
import java.time.Duration;
import java.time.LocalDate;
import java.util.ArrayList;
import java.util.Collection;
import java.util.HashMap;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.TreeMap;
import org.apache.avro.Schema;
import org.apache.kafka.clients.consumer.ConsumerRecord;
import org.apache.kafka.clients.consumer.KafkaConsumer;
import org.apache.kafka.common.TopicPartition;
import org.apache.kafka.common.serialization.ByteArrayDeserializer;

/**
 * Prints every booking once and whole, from the start of the topic.
 *
 * <p>Its state is in memory. To resume instead, store the two maps and each record's offset in the same
 * database transaction as the booking, as the Python example does.
 */
public final class FollowBookings {
  static {
    // Avro loads generated classes only from packages that it is told to trust.
    System.setProperty("org.apache.avro.SERIALIZABLE_PACKAGES", "fairfill.avro");
  }

  private record Block(String product, String client, Side side, LocalDate tradeDate, String blockRef) {}

  private static final PrintStream OUT = new PrintStream(System.out, true, UTF_8);

  private final Map<Block, Long> lastRevisions = new HashMap<>();
  private final Map<String, Map<Integer, Booking>> waitingParts = new HashMap<>();

  public static void main(String[] args) throws Exception {
    boolean exitAtEnd = args.length == 3 && args[2].equals("--exit-at-end");
    if (args.length != 2 && !exitAtEnd) {
      System.err.println("usage: FollowBookings BOOTSTRAP_SERVERS TOPIC_PREFIX [--exit-at-end]");
      System.exit(2);
    }
    String topic = args[1] + "bookings";
    Map<String, Object> properties =
        Map.of(
            "bootstrap.servers", args[0],
            // Java's default is read_uncommitted, which would show bookings that were aborted.
            "isolation.level", "read_committed",
            "auto.offset.reset", "none",
            "allow.auto.create.topics", false);

    // A booking is published under the oldest schema that holds it and that --output-schema allows.
    // Avro gives the newer fields their defaults.
    for (String release : List.of("0.1.0", "0.2.0")) {
      try (InputStream earlier = FollowBookings.class.getResourceAsStream("/booking-" + release + ".avsc")) {
        Booking.getDecoder().addSchema(new Schema.Parser().parse(earlier));
      }
    }

    var bytes = new ByteArrayDeserializer();
    try (var consumer = new KafkaConsumer<>(properties, bytes, bytes)) {
      List<TopicPartition> partitions =
          consumer.partitionsFor(topic).stream().map(at -> new TopicPartition(topic, at.partition())).toList();
      if (partitions.isEmpty()) {
        throw new IllegalArgumentException("there is no topic " + topic);
      }
      consumer.assign(partitions);
      consumer.seekToBeginning(partitions);
      Map<TopicPartition, Long> ends = consumer.endOffsets(partitions);

      var books = new FollowBookings();
      while (!exitAtEnd || partitions.stream().anyMatch(at -> consumer.position(at) < ends.get(at))) {
        for (ConsumerRecord<byte[], byte[]> record : consumer.poll(Duration.ofMillis(200))) {
          // Throws on an unknown fingerprint, so that no booking is ever skipped.
          books.take(Booking.getDecoder().decode(record.value()));
        }
      }
    }
  }

  private void take(Booking booking) {
    var block =
        new Block(
            booking.getProduct(),
            booking.getClient(),
            booking.getSide(),
            booking.getTradeDate(),
            booking.getBlockRef());
    if (booking.getRevision() <= lastRevisions.getOrDefault(block, 0L)) {
      return; // a repeat
    }
    Map<Integer, Booking> parts = waitingParts.computeIfAbsent(booking.getBookingId(), id -> new TreeMap<>());
    parts.put(booking.getPart(), booking);
    if (parts.size() == booking.getParts()) {
      waitingParts.remove(booking.getBookingId());
      lastRevisions.put(block, booking.getRevision());
      book(booking, joined(parts.values()));
    }
  }

  /** An account may go on in the next part, with the same totals and further executions. */
  private static Collection<BookedAccount> joined(Collection<Booking> parts) {
    Map<String, BookedAccount> accounts = new LinkedHashMap<>();
    for (Booking part : parts) {
      for (BookedAccount account : part.getAccounts()) {
        BookedAccount earlier = accounts.putIfAbsent(account.getId(), account);
        if (earlier == null) {
          account.setExecutions(new ArrayList<>(account.getExecutions()));
        } else {
          earlier.getExecutions().addAll(account.getExecutions());
        }
      }
    }
    return accounts.values();
  }

  /**
   * Your booking system goes here. End the booking that getReplaces() names, and book these accounts. An
   * account whose getChanged() is false can be left as it is.
   */
  private static void book(Booking booking, Collection<BookedAccount> accounts) {
    String ends = booking.getReplaces() == null ? "" : " ends " + booking.getReplaces();
    OUT.printf(
        "%s %s %s %s for %s on %s%s%n",
        booking.getAction(),
        booking.getBookingId(),
        booking.getSide(),
        booking.getProduct(),
        booking.getClient(),
        booking.getTradeDate(),
        ends);
    for (BookedAccount account : accounts) {
      if (!account.getChanged()) {
        OUT.println("  " + account.getId() + ": unchanged");
        continue;
      }
      print("  " + account.getId(), account.getQuantity(), account.getAveragePrice());
      if (account.getNet() != null) {
        OUT.println("    " + money(account) + " " + booking.getCurrency());
      }
      for (BookedExecution piece : account.getExecutions()) {
        print("    " + piece.getExecId(), piece.getQuantity(), piece.getPrice());
      }
    }
  }

  private static String money(BookedAccount account) {
    List<String> amounts = new ArrayList<>(List.of("gross " + plain(account.getGross())));
    if (account.getResidual() != null) {
      amounts.add("residual " + plain(account.getResidual()));
    }
    for (Charge charge : account.getCharges()) {
      amounts.add(charge.getType() + " " + plain(charge.getAmount()));
    }
    amounts.add("net " + plain(account.getNet()));
    return String.join(", ", amounts);
  }

  private static void print(String name, BigDecimal quantity, BigDecimal price) {
    OUT.println(name + ": " + plain(quantity) + " at " + plain(price));
  }

  private static String plain(BigDecimal number) {
    return number.stripTrailingZeros().toPlainString();
  }
}
