# A primary, two replicas and three sentinels. Build the image first: see docs/deployment.md.

x-member: &member
  image: ${BATON_IMAGE:-baton:local}
  restart: unless-stopped
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  # Docker forgets the name of a stopped container, and would ask the host's name servers for it.
  # Nothing listens here, so such a lookup fails at once, and can never find a stranger.
  dns: 127.0.0.1
  dns_search: .

x-health: &health
  interval: 2s
  timeout: 10s
  retries: 5

x-node: &node
  <<: *member
  # A primary hands over, and every node saves, before it exits.
  stop_grace_period: 1m
  healthcheck:
    <<: *health
    test: [CMD, /baton, ping, "127.0.0.1:6379"]

x-sentinel: &sentinel
  <<: *member
  healthcheck:
    <<: *health
    test: [CMD, /baton, ping, "127.0.0.1:26379"]

services:
  node-1:
    <<: *node
    command: server /node.conf --replica-announce-ip node-1
    ports: ["127.0.0.1:${NODE_1_PORT:-6379}:6379"]
    volumes:
      - node-1:/data
      - ./docker/node.conf:/node.conf:ro
      - ./docker/open.conf:/access.conf:ro

  node-2:
    <<: *node
    command: server /node.conf --replica-announce-ip node-2 --replicaof node-1 6379
    ports: ["127.0.0.1:${NODE_2_PORT:-6380}:6379"]
    volumes:
      - node-2:/data
      - ./docker/node.conf:/node.conf:ro
      - ./docker/open.conf:/access.conf:ro

  node-3:
    <<: *node
    command: server /node.conf --replica-announce-ip node-3 --replicaof node-1 6379
    ports: ["127.0.0.1:${NODE_3_PORT:-6381}:6379"]
    volumes:
      - node-3:/data
      - ./docker/node.conf:/node.conf:ro
      - ./docker/open.conf:/access.conf:ro

  sentinel-1:
    <<: *sentinel
    command: sentinel /sentinel.conf
    ports: ["127.0.0.1:${SENTINEL_1_PORT:-26379}:26379"]
    volumes:
      - sentinel-1:/data
      - ./docker/sentinel.conf:/sentinel.conf:ro
      - ./docker/open.conf:/access.conf:ro

  sentinel-2:
    <<: *sentinel
    command: sentinel /sentinel.conf
    ports: ["127.0.0.1:${SENTINEL_2_PORT:-26380}:26379"]
    volumes:
      - sentinel-2:/data
      - ./docker/sentinel.conf:/sentinel.conf:ro
      - ./docker/open.conf:/access.conf:ro

  sentinel-3:
    <<: *sentinel
    command: sentinel /sentinel.conf
    ports: ["127.0.0.1:${SENTINEL_3_PORT:-26381}:26379"]
    volumes:
      - sentinel-3:/data
      - ./docker/sentinel.conf:/sentinel.conf:ro
      - ./docker/open.conf:/access.conf:ro

volumes:
  node-1:
  node-2:
  node-3:
  sentinel-1:
  sentinel-2:
  sentinel-3:
