# A trial stack on one machine: no TLS, no passwords, one replica, and so ports on loopback only.
name: fairfill

x-fairfill: &fairfill
  build: ..
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  environment: &settings
    FAIRFILL_CONFIG: /opt/fairfill/recommended.toml
    FAIRFILL_BOOTSTRAP_SERVERS: kafka:19092
    FAIRFILL_SCHEMA_REGISTRY_URL: http://schema-registry:8081
    FAIRFILL_INSTANCE_ID: compose

services:
  kafka:
    image: apache/kafka:4.2.2
    ports: ["127.0.0.1:9092:9092"]
    environment:
      KAFKA_NODE_ID: "1"
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@localhost:9093
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_INTER_BROKER_LISTENER_NAME: INSIDE
      KAFKA_LISTENERS: INSIDE://:19092,HOST://:9092,CONTROLLER://:9093
      KAFKA_ADVERTISED_LISTENERS: INSIDE://kafka:19092,HOST://127.0.0.1:9092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: INSIDE:PLAINTEXT,HOST:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_LOG_DIRS: /var/lib/kafka/data
      KAFKA_AUTO_CREATE_TOPICS_ENABLE: "false"
      KAFKA_GROUP_INITIAL_REBALANCE_DELAY_MS: "0"
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: "1"
    volumes: ["kafka:/var/lib/kafka/data"]
    healthcheck:
      test: [CMD, /opt/kafka/bin/kafka-cluster.sh, cluster-id, --bootstrap-server, "kafka:19092"]
      interval: 10s
      timeout: 20s
      start_period: 2m

  schema-registry:
    image: confluentinc/cp-schema-registry:8.2.0
    ports: ["127.0.0.1:8081:8081"]
    environment:
      SCHEMA_REGISTRY_HOST_NAME: schema-registry
      SCHEMA_REGISTRY_LISTENERS: http://0.0.0.0:8081
      SCHEMA_REGISTRY_KAFKASTORE_BOOTSTRAP_SERVERS: PLAINTEXT://kafka:19092
    depends_on:
      kafka: {condition: service_healthy}

  topics:
    <<: *fairfill
    command: [topics]
    healthcheck: {disable: true}
    depends_on:
      kafka: {condition: service_healthy}

  fairfill:
    <<: *fairfill
    ports: ["127.0.0.1:9464:9464"]
    restart: unless-stopped
    stop_grace_period: 1m
    depends_on:
      topics: {condition: service_completed_successfully}
      schema-registry: {condition: service_started}  # fairfill waits until it answers

  console:
    <<: *fairfill
    command: [console, --host, 0.0.0.0]  # Only the published port is on loopback.
    ports: ["127.0.0.1:9465:9465"]
    restart: unless-stopped
    healthcheck: {disable: true}
    depends_on:
      topics: {condition: service_completed_successfully}
      schema-registry: {condition: service_started}

  fix-bridge:
    <<: *fairfill
    command: [fix, bridge, --client, northwind, --sender, NORTHWIND, --target, BROKER]
    environment:
      <<: *settings
      FAIRFILL_METRICS_PORT: "9466"  # A variable, since the image's health check reads it too.
    restart: unless-stopped
    stop_grace_period: 1m
    depends_on:
      topics: {condition: service_completed_successfully}
      schema-registry: {condition: service_started}

  prometheus:
    image: prom/prometheus:v3.5.0
    ports: ["127.0.0.1:9090:9090"]
    volumes:
      - ./prometheus/prometheus.yml:/etc/prometheus/prometheus.yml:ro
      - ./prometheus/alerts.yml:/etc/prometheus/alerts.yml:ro
      - ./prometheus/bridges.example.yml:/etc/prometheus/bridges.yml:ro

  grafana:
    image: grafana/grafana:12.3.1
    ports: ["127.0.0.1:3000:3000"]
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_AUTH_ANONYMOUS_ORG_ROLE: Viewer
      GF_AUTH_DISABLE_LOGIN_FORM: "true"
      GF_AUTH_BASIC_ENABLED: "false"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/fairfill.json
    volumes:
      - ./grafana/provisioning:/etc/grafana/provisioning:ro
      - ./grafana/dashboards:/etc/grafana/dashboards:ro
    depends_on: [prometheus]

volumes:
  kafka:
