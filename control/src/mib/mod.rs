//! The MIB tree.

pub mod bridge;
pub mod p_bridge;
pub mod q_bridge;

/// Every object that the agent serves.
pub struct Tree;
