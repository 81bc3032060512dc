//! The one model of the switch.

/// What every service reads and changes.
pub struct Switch;
