# The exchange on one host. docs/deployment.md has the commands.
name: combex

x-container: &container
  image: combex:0.2.0
  pull_policy: never
  user: ${COMBEX_USER:?set COMBEX_USER to the owner of combex-data, as uid:gid}
  read_only: true
  tmpfs: ["/tmp:mode=1777"]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  logging: {driver: local}

x-settings: &settings
  COMBEX_URL: nats://nats:4222
  COMBEX_CREDENTIALS: /run/secrets/seed.nk
  COMBEX_RULES_FILE: /etc/combex/rules.toml
  COMBEX_HTTP: 0.0.0.0:9100

x-service: &service
  <<: *container
  restart: unless-stopped
  stop_grace_period: 20s
  depends_on:
    nats: {condition: service_healthy}
  environment: *settings
  volumes: ["../base/services/rules.toml:/etc/combex/rules.toml:ro"]
  healthcheck:
    test: [CMD, python, -c, "from urllib.request import urlopen; urlopen('http://127.0.0.1:9100/readyz')"]
    interval: 10s
    start_period: 5m

services:
  nats:
    <<: *container
    restart: unless-stopped
    stop_grace_period: 1m
    entrypoint: [sh, /etc/nats/start.sh, /etc/nats/nats.conf, /var/lib/combex/accounts.conf]
    ports: ["127.0.0.1:4222:4222"]
    volumes:
      - ../base/nats/start.sh:/etc/nats/start.sh:ro
      - ./nats.conf:/etc/nats/nats.conf:ro
      - ./combex-data:/var/lib/combex
    healthcheck:
      test: [CMD, python, -c, "from urllib.request import urlopen; urlopen('http://127.0.0.1:8222/healthz')"]
      interval: 10s
      start_period: 5m
  gateway:
    <<: *service
    command: [serve, gateway]
    secrets: [{source: gateway, target: seed.nk}]
  keeper:
    <<: *service
    command: [serve, keeper, --name, keeper]
    environment:
      <<: *settings
      COMBEX_MAX_STORAGE:  # In MB, from your shell or .env. See docs/storage.md.
    secrets: [{source: keeper, target: seed.nk}]
  single-clearer:
    <<: *service
    command: [serve, single-clearer]
    secrets: [{source: single-clearer, target: seed.nk}]
  combo-clearer:
    <<: *service
    command: [serve, combo-clearer]
    secrets: [{source: combo-clearer, target: seed.nk}]
  quote-publisher:
    <<: *service
    command: [serve, quote-publisher]
    secrets: [{source: quote-publisher, target: seed.nk}]
  ledger:
    <<: *service
    command: [serve, ledger]
    secrets: [{source: ledger, target: seed.nk}]
  console:
    <<: *service
    command: [serve, console]
    secrets: [{source: console, target: seed.nk}]
    environment:
      <<: *settings
      COMBEX_LISTEN: 0.0.0.0:8080
    ports: ["127.0.0.1:8080:8080"]
  # Runs any combex command on the data folder: docker compose run --rm cli admin account list
  cli:
    <<: *container
    profiles: [cli]
    environment:
      COMBEX_DATA: /var/lib/combex
      COMBEX_URL: nats://nats:4222
    volumes: ["./combex-data:/var/lib/combex"]

secrets:
  gateway: {file: ./combex-data/credentials/services/gateway.nk}
  keeper: {file: ./combex-data/credentials/services/keeper.nk}
  single-clearer: {file: ./combex-data/credentials/services/single-clearer.nk}
  combo-clearer: {file: ./combex-data/credentials/services/combo-clearer.nk}
  quote-publisher: {file: ./combex-data/credentials/services/quote-publisher.nk}
  ledger: {file: ./combex-data/credentials/services/ledger.nk}
  console: {file: ./combex-data/credentials/services/console.nk}
