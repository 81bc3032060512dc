//! Transparent bridging, with hosts as they come.

mod frames;
pub mod lan;
mod learning;
mod lifecycle;
mod offloads;
mod ports;
mod refusals;
mod scale;
mod tap;
pub mod transfer;
