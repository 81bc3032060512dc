//! VLANs, snooping, protection, the local port, mirroring and capture.

mod differential;
mod like_br0;
mod local_port;
mod protection;
mod q_bridge;
mod replay;
mod rig;
mod seeing_frames;
mod snooping;
mod vlans;
