//! The forwarding function against a plain model, and the BPF program against the function.

mod against_bpf;
mod against_model;
mod driver_limits;
mod random;
