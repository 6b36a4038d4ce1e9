//! A deterministic simulator for the failover state machines.
