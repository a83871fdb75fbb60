# One Kafka broker, the topic "edges", livepath following it, and Prometheus and Grafana watching.
# For one machine: nothing asks for a password, so every port is published on loopback only.
name: livepath
services:
  kafka:
    image: apache/kafka:4.4.0
    ports:
      - 127.0.0.1:9092:9092
    environment:
      KAFKA_NODE_ID: 1
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@localhost:9093
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_LISTENERS: HOST://:9092,CONTAINERS://:9094,CONTROLLER://localhost:9093
      KAFKA_ADVERTISED_LISTENERS: HOST://127.0.0.1:9092,CONTAINERS://kafka:9094
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: HOST:PLAINTEXT,CONTAINERS:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_INTER_BROKER_LISTENER_NAME: CONTAINERS
      KAFKA_AUTO_CREATE_TOPICS_ENABLE: "false"
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: 1
      KAFKA_LOG_DIRS: /var/lib/kafka/data
    volumes:
      - kafka:/var/lib/kafka/data
    healthcheck:
      test: /opt/kafka/bin/kafka-topics.sh --bootstrap-server kafka:9094 --list
      interval: 10s
      start_period: 2m
    restart: unless-stopped

  # livepath never creates a topic. This one keeps every record, so a new replica can start from it.
  topic:
    image: apache/kafka:4.4.0
    command: >-
      /opt/kafka/bin/kafka-topics.sh --bootstrap-server kafka:9094
      --create --if-not-exists --topic edges --partitions 3 --config retention.ms=-1
    depends_on:
      kafka:
        condition: service_healthy

  livepath:
    build:
      context: ..
      dockerfile: deploy/Dockerfile
    ports:
      - 127.0.0.1:7433:7433
      - 127.0.0.1:7434:7434
      - 127.0.0.1:7435:7435
    environment:
      LIVEPATH_KAFKA: kafka:9094
      LIVEPATH_TOPIC: edges
      LIVEPATH_HTTP: "[::]:7435"
      LIVEPATH_HTTP_HOST: livepath  # as the other containers call it
      LIVEPATH_ALLOW_UNPROTECTED: "true"
    volumes:
      - livepath:/var/lib/livepath
    read_only: true
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    stop_grace_period: 30s
    depends_on:
      topic:
        condition: service_completed_successfully
    restart: unless-stopped

  prometheus:
    image: prom/prometheus:v3.5.0
    ports:
      - 127.0.0.1:9090:9090
    volumes:
      - ./prometheus:/etc/prometheus:ro
      - prometheus:/prometheus
    restart: unless-stopped

  grafana:
    image: grafana/grafana:12.1.0
    ports:
      - 127.0.0.1:3000:3000
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/livepath.json
    volumes:
      - ./grafana/datasources.yml:/etc/grafana/provisioning/datasources/livepath.yml:ro
      - ./grafana/dashboards.yml:/etc/grafana/provisioning/dashboards/livepath.yml:ro
      - ./grafana/livepath.json:/etc/grafana/dashboards/livepath.json:ro
    depends_on:
      - prometheus
    restart: unless-stopped

volumes:
  kafka:
  livepath:
  prometheus:
