# A node, a worker and PostgreSQL. Beside this file, `.env` holds DATABASE_PASSWORD, and `dosenode.toml` the
# peers and the console's login. docs/operating.md has the steps.
name: dosenode

x-password: &password ${DATABASE_PASSWORD:?put DATABASE_PASSWORD=... in .env}

x-environment: &environment
  DOSENODE_NODE__DATABASE_URL: postgresql://dosenode@database/dosenode
  PGPASSWORD: *password # outside the URL, where some characters would need escaping

x-dosenode: &dosenode
  build: .
  init: true
  restart: unless-stopped
  stop_grace_period: 30s # longer than jobs.stop_seconds
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  depends_on:
    database:
      condition: service_healthy
  volumes:
    - data:/data
    - type: bind
      source: ./dosenode.toml
      target: /etc/dosenode/dosenode.toml
      read_only: true
      bind:
        create_host_path: false

services:
  node:
    <<: *dosenode
    command: [serve, --config, /etc/dosenode/dosenode.toml]
    environment:
      <<: *environment
      DOSENODE_WEB__HOST: 0.0.0.0 # so the node starts only with a login in dosenode.toml
    ports: # for other machines to reach one, put this machine's address in place of 127.0.0.1
      - 127.0.0.1:11112:11112
      - 127.0.0.1:8112:8112

  worker:
    <<: *dosenode
    command: [worker, --config, /etc/dosenode/dosenode.toml]
    environment: *environment
    healthcheck:
      disable: true # it listens on no port

  database:
    image: postgres:15-bookworm
    restart: unless-stopped
    environment:
      POSTGRES_USER: dosenode
      POSTGRES_PASSWORD: *password
    volumes:
      - database:/var/lib/postgresql/data
    healthcheck: # over TCP, since the server that first fills the volume listens on a socket alone
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, dosenode]
      interval: 5s
      start_period: 60s

volumes:
  data:
  database:
