# compose.yaml, with $BATON_PASSWORD required by every node and sentinel.

x-node: &node
  environment: &environment
    BATON_PASSWORD: ${BATON_PASSWORD:?set it to the password}
  volumes: ["./docker/node-password.conf:/access.conf:ro"]

x-sentinel: &sentinel
  environment: *environment
  volumes: ["./docker/sentinel-password.conf:/access.conf:ro"]

services:
  node-1: *node
  node-2: *node
  node-3: *node
  sentinel-1: *sentinel
  sentinel-2: *sentinel
  sentinel-3: *sentinel
