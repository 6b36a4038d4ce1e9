# Goes after compose.yaml, on a host that has no route to containers, as with Docker Desktop.
# The sentinels then give clients the published ports, which clients in the network cannot reach.

services:
  node-1:
    command: >-
      server /node.conf --replica-announce-ip node-1
      --client-announce-ip 127.0.0.1 --client-announce-port ${NODE_1_PORT:-6379}
  node-2:
    command: >-
      server /node.conf --replica-announce-ip node-2 --replicaof node-1 6379
      --client-announce-ip 127.0.0.1 --client-announce-port ${NODE_2_PORT:-6380}
  node-3:
    command: >-
      server /node.conf --replica-announce-ip node-3 --replicaof node-1 6379
      --client-announce-ip 127.0.0.1 --client-announce-port ${NODE_3_PORT:-6381}
