# From source, with no Rust toolchain on your machine:
#
#     docker build -f deploy/Dockerfile -t baton:local .
#
# deploy/build-image uses only the last stage, around a binary that cargo has built.

FROM rust:1.95-bookworm AS build
WORKDIR /source
COPY . .
RUN deploy/build-static /baton

FROM scratch
COPY --from=build /baton /baton
# A new volume takes its owner from this folder.
COPY --chown=65532:65532 deploy/docker/data /data
USER 65532:65532
WORKDIR /data
VOLUME /data
EXPOSE 6379 26379
ENTRYPOINT ["/baton"]
CMD ["server"]
