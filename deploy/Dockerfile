# From source, with no Rust toolchain on your machine:
#
#     docker build -f deploy/Dockerfile -t baton:local .
#
# deploy/build-image builds the stage `prebuilt` instead, around a binary that cargo has built.

FROM scratch AS base
# A new volume takes its owner from this folder.
COPY --chown=65532:65532 deploy/docker/data /data
USER 65532:65532
WORKDIR /data
VOLUME /data
EXPOSE 6379 26379
ENTRYPOINT ["/baton"]
CMD ["server"]

FROM base AS prebuilt
COPY baton /baton

FROM rust:1.95-bookworm AS build
WORKDIR /source
COPY . .
RUN deploy/build-static /baton

FROM base
COPY --from=build /baton /baton
