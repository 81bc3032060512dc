//! Transparent bridging, with hosts as they come.

mod frames;
pub mod lan;
mod learning;
mod lifecycle;
mod names;
mod offloads;
mod ports;
mod refusals;
mod scale;
mod surroundings;
mod tap;
mod traffic_control;
pub mod transfer;
