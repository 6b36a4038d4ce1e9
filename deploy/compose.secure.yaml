# Goes after compose.yaml. Every node and sentinel then speaks only TLS and requires a client
# certificate and $BATON_PASSWORD, and the nodes keep an append-only file.

x-environment: &environment
  BATON_PASSWORD: ${BATON_PASSWORD:?set it to the password}
  # For the health checks, and for `exec sentinel-1 /baton status`.
  BATON_CACERT: /tls/ca.crt
  BATON_CERT: /tls/baton.crt
  BATON_KEY: /tls/baton.key

x-node: &node
  environment: *environment
  volumes:
    - ./docker/node-secure.conf:/access.conf:ro
    - &settings ./docker/tls.conf:/tls.conf:ro
    - &authority ${BATON_TLS_DIR:?set it to the absolute path of the certificates}/ca.crt:/tls/ca.crt:ro
    - &certificate ${BATON_TLS_DIR}/baton.crt:/tls/baton.crt:ro
    - &key ${BATON_TLS_DIR}/baton.key:/tls/baton.key:ro

x-sentinel: &sentinel
  environment: *environment
  volumes: ["./docker/sentinel-secure.conf:/access.conf:ro", *settings, *authority, *certificate, *key]

services:
  node-1: *node
  node-2: *node
  node-3: *node
  sentinel-1: *sentinel
  sentinel-2: *sentinel
  sentinel-3: *sentinel
