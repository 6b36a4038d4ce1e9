//! Settings from redis.conf syntax, TOML and flags, and the logging they select.
