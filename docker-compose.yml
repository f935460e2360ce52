# docker compose up --scale worker=3
# docs/cluster.md lists the variables.

x-database-url: &database-url postgresql://smclab:${SMCLAB_DATABASE_PASSWORD:-smclab}@postgres/smclab

# Folders of your own code. It reaches the workers through the ledger.
x-load: &load ${SMCLAB_LOAD:-no-models}:/load:ro
x-models: &models ${SMCLAB_MODELS:-no-models}:/models:ro

# What one worker compiles, all have.
x-kernels: &kernels kernels:/var/lib/kernels

x-environment: &environment
  SMCLAB_DATABASE_URL: *database-url
  SMCLAB_MLFLOW_STORE: *database-url
  SMCLAB_MLFLOW_URI: http://mlflow:5000
  RAY_AUTH_TOKEN_PATH: /var/lib/ray-token/token

x-smclab: &smclab
  image: ${SMCLAB_IMAGE:-smclab:local}
  pull_policy: never  # else Compose 2 asks a registry for that name before it builds
  entrypoint: [python, -m, service.component]
  environment: *environment
  networks: [internal]
  init: true
  restart: unless-stopped
  depends_on:
    postgres: {condition: service_healthy}

x-health: &health
  interval: 20s
  timeout: 15s
  start_period: 90s

services:
  postgres:
    image: ${SMCLAB_POSTGRES_IMAGE:-postgres:15}
    environment:
      POSTGRES_USER: smclab
      POSTGRES_PASSWORD: ${SMCLAB_DATABASE_PASSWORD:-smclab}
      PGDATA: /database  # the images' own path has changed between their versions
    volumes: ["database:/database"]
    shm_size: 256mb
    networks: [internal]
    restart: unless-stopped
    healthcheck:
      test: [CMD, pg_isready, --host=127.0.0.1, --username=smclab]
      interval: 3s
      start_period: 60s

  mlflow:
    <<: *smclab
    # For all: builds of one name side by side can collide. Compose 1 needs it on the first of them.
    build:
      context: .
      network: ${SMCLAB_BUILD_NETWORK:-default}
      args:
        BASE_IMAGE: ${SMCLAB_BASE_IMAGE:-python:3.11-slim-bookworm}
        PACKAGES: ${SMCLAB_PACKAGES:-}
        WARM: ${SMCLAB_WARM:-local-level}
    command: [mlflow]
    environment:
      <<: *environment
      SMCLAB_HOST: 0.0.0.0
      SMCLAB_API_URL: http://127.0.0.1:${SMCLAB_PORT:-8000}
      MLFLOW_SERVER_ALLOWED_HOSTS: "mlflow:5000,localhost:*,127.0.0.1:*"
    volumes: ["artifacts:/data"]
    networks: [internal, published]
    ports: ["127.0.0.1:${SMCLAB_MLFLOW_PORT:-5000}:5000"]
    healthcheck: {<<: *health, test: [CMD, python, -m, service.healthcheck, mlflow]}

  api:
    <<: *smclab
    command: [api]
    environment:
      <<: *environment
      SMCLAB_HOST: 0.0.0.0
      SMCLAB_PUBLISHED_ON: ${SMCLAB_HOST:-127.0.0.1}
      SMCLAB_TOKEN: ${SMCLAB_TOKEN:-}
      SMCLAB_ALLOWED_HOSTS: api,${SMCLAB_ALLOWED_HOSTS:-}
      SMCLAB_MLFLOW_URL: http://127.0.0.1:${SMCLAB_MLFLOW_PORT:-5000}
      SMCLAB_LOAD: /load
      SMCLAB_MODELS: /models
    volumes: [*load, *models]
    networks: [internal, published]
    ports: ["${SMCLAB_HOST:-127.0.0.1}:${SMCLAB_PORT:-8000}:8000"]
    healthcheck: {<<: *health, test: [CMD, python, -m, service.healthcheck, api]}

  publisher:
    <<: *smclab
    command: [publisher]
    healthcheck: {<<: *health, test: [CMD, python, -m, service.healthcheck, publisher]}

  head:
    <<: *smclab
    command: [runner]
    environment:
      <<: *environment
      SMCLAB_RAY_PORT: "6379"
      SMCLAB_LOAD: /load
      SMCLAB_MODELS: /models
    volumes: ["ray-token:/var/lib/ray-token", *load, *models]
    shm_size: 1gb
    healthcheck: {<<: *health, test: [CMD, python, -m, service.healthcheck, runner]}

  worker:
    <<: *smclab
    entrypoint: [share-kernels, python, -m, service.component]
    command: [worker]
    environment:
      SMCLAB_RAY_ADDRESS: head:6379
      SMCLAB_CPUS: ${SMCLAB_CPUS:-}
      RAY_AUTH_TOKEN_PATH: /var/lib/ray-token/token
    volumes: ["ray-token:/var/lib/ray-token:ro", *kernels]
    shm_size: 1gb
    depends_on: [head]
    healthcheck: {<<: *health, test: [CMD, python, -m, service.healthcheck, worker]}

networks:
  internal: {internal: true}
  published: {}

volumes:
  database:
  artifacts:
  kernels:
  no-models:
  ray-token:
