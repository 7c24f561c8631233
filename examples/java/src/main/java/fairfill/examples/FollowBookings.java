package fairfill.examples;

import static java.nio.charset.StandardCharsets.UTF_8;

import fairfill.avro.BookedAccount;
import fairfill.avro.BookedExecution;
import fairfill.avro.Booking;
import fairfill.avro.BookingAction;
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
import java.util.HashSet;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.TreeMap;
import java.util.stream.Stream;
import org.apache.avro.Schema;
import org.apache.kafka.clients.admin.Admin;
import org.apache.kafka.clients.admin.TopicDescription;
import org.apache.kafka.clients.consumer.ConsumerRecord;
import org.apache.kafka.clients.consumer.ConsumerRecords;
import org.apache.kafka.clients.consumer.KafkaConsumer;
import org.apache.kafka.clients.consumer.OffsetOutOfRangeException;
import org.apache.kafka.common.TopicPartition;
import org.apache.kafka.common.serialization.ByteArrayDeserializer;

/**
 * Prints every booking once and whole, from the start of the topic.
 *
 * <p>Its state is in memory. To resume instead, store the two maps and each partition's position in the same
 * database transaction as the booking, with the ids of the cluster and the topic, as book_to_sqlite.py does.
 *
 * <p>It stops wherever going on could miss a booking. If Kafka has deleted the oldest records, take what stands
 * from `fairfill bookings --json`, and pass --from-oldest-kept.
 */
public final class FollowBookings {
  static {
    // Avro loads generated classes only from packages that it is told to trust.
    System.setProperty("org.apache.avro.SERIALIZABLE_PACKAGES", "fairfill.avro");
  }

  private record Block(String product, String client, Side side, LocalDate tradeDate, String blockRef) {}

  /** The id is null after a CANCEL, when nothing stands. */
  private record Applied(long revision, String standingId) {}

  private static final PrintStream OUT = new PrintStream(System.out, true, UTF_8);

  private final Map<Block, Applied> applied = new HashMap<>();
  private final Map<String, Map<Integer, Booking>> waitingParts = new HashMap<>();

  public static void main(String[] args) throws Exception {
    List<String> flags = Stream.of(args).skip(2).toList();
    if (args.length < 2 || !List.of("--exit-at-end", "--from-oldest-kept").containsAll(flags)) {
      System.err.println("usage: FollowBookings BOOTSTRAP_SERVERS TOPIC_PREFIX [--exit-at-end] [--from-oldest-kept]");
      System.exit(2);
    }
    String topic = args[1] + "bookings";
    Map<String, Object> properties =
        Map.of(
            "bootstrap.servers", args[0],
            // Java's default is read_uncommitted, which would show bookings that were aborted.
            "isolation.level", "read_committed",
            // With any other value, records that Kafka has deleted unread would pass unnoticed.
            "auto.offset.reset", "none",
            // The group's offsets only let tools show the lag.
            "group.id", "follow-bookings",
            "enable.auto.commit", false,
            "allow.auto.create.topics", false);

    // A booking is published under the oldest schema that holds it and that --output-schema allows.
    // Avro gives the newer fields their defaults.
    for (String release : List.of("0.1.0", "0.2.0")) {
      try (InputStream earlier = FollowBookings.class.getResourceAsStream("/booking-" + release + ".avsc")) {
        Booking.getDecoder().addSchema(new Schema.Parser().parse(earlier));
      }
    }

    var bytes = new ByteArrayDeserializer();
    try (var admin = Admin.create(Map.of("bootstrap.servers", args[0]));
        var consumer = new KafkaConsumer<>(properties, bytes, bytes)) {
      TopicDescription first = describe(admin, topic);
      List<TopicPartition> partitions = assignAdded(consumer, first);
      if (flags.contains("--from-oldest-kept")) {
        consumer.seekToBeginning(partitions);
      }
      Map<TopicPartition, Long> ends = consumer.endOffsets(partitions);

      var books = new FollowBookings();
      boolean isEndless = !flags.contains("--exit-at-end");
      while (isEndless || partitions.stream().anyMatch(at -> consumer.position(at) < ends.get(at))) {
        ConsumerRecords<byte[], byte[]> records = consumer.poll(Duration.ofMillis(500));
        // A running client says nothing when its topic is made again, or is given more partitions. A topic on
        // another cluster has another id too.
        TopicDescription now = describe(admin, topic);
        if (!now.topicId().equals(first.topicId())) {
          throw new IllegalStateException(topic + " was deleted and made again, or is on another cluster");
        }
        for (ConsumerRecord<byte[], byte[]> record : records) {
          // Throws on an unknown fingerprint, so that no booking is ever skipped.
          books.take(Booking.getDecoder().decode(record.value()));
        }
        consumer.commitSync();
        assignAdded(consumer, now);
      }
      books.waitingParts.keySet().forEach(id -> System.err.println(id + " still lacks a part"));
    } catch (OffsetOutOfRangeException gone) {
      throw new IllegalStateException("Kafka has deleted records that were not read: " + gone.partitions(), gone);
    }
  }

  private static TopicDescription describe(Admin admin, String topic) throws Exception {
    return admin.describeTopics(List.of(topic)).topicNameValues().get(topic).get();
  }

  /** Starts on each partition that is not yet read, and returns those. */
  private static List<TopicPartition> assignAdded(KafkaConsumer<?, ?> consumer, TopicDescription topic) {
    Set<TopicPartition> all = new HashSet<>(consumer.assignment());
    List<TopicPartition> added =
        topic.partitions().stream()
            .map(each -> new TopicPartition(topic.name(), each.partition()))
            .filter(each -> !all.contains(each))
            .toList();
    if (all.addAll(added)) {
      consumer.assign(all);
      // Offset 0 is asked for by number, so that it is an error if Kafka has deleted it.
      added.forEach(each -> consumer.seek(each, 0));
    }
    return added;
  }

  private void take(Booking booking) {
    var block =
        new Block(
            booking.getProduct(),
            booking.getClient(),
            booking.getSide(),
            booking.getTradeDate(),
            booking.getBlockRef());
    Applied last = applied.getOrDefault(block, new Applied(0, null));
    if (booking.getRevision() <= last.revision()) {
      return; // A repeat changes nothing, and nor does a booking that a later one has overtaken.
    }
    Map<Integer, Booking> parts = waitingParts.computeIfAbsent(booking.getBookingId(), id -> new TreeMap<>());
    parts.put(booking.getPart(), booking);
    if (parts.size() == booking.getParts()) {
      waitingParts.remove(booking.getBookingId());
      String standingId = booking.getAction() == BookingAction.CANCEL ? null : booking.getBookingId();
      applied.put(block, new Applied(booking.getRevision(), standingId));
      book(booking, last.standingId(), joined(parts.values()));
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
   * Your booking system goes here. End the booking that stood, even if getReplaces() names another, and book
   * these accounts.
   */
  private static void book(Booking booking, String stood, Collection<BookedAccount> accounts) {
    String ends = stood == null ? "" : " ends " + stood;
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
      // getChanged() compares with the booking that this one replaces, so it holds only if that one stood.
      if (!account.getChanged() && stood != null && stood.equals(booking.getReplaces())) {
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
    if (account.getAccrued() != null) {
      amounts.add("accrued " + plain(account.getAccrued()));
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
